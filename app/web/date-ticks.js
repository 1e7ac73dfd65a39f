// Marks for an axis of dates, at round years, months, days or times.

import { MILLISECONDS } from "./values.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const MONTH = 30.44 * DAY;
const SPANS = [[1000, [1, 5, 15, 30]], [MINUTE, [1, 5, 15, 30]], [HOUR, [1, 3, 6, 12]], [DAY, [1, 2, 4, 7, 14]]]
  .flatMap(([unit, counts]) => counts.map((n) => n * unit));
const MONTHS = [1, 2, 3, 6, ...[1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000].map((years) => 12 * years)];

function multiples(low, high, size) {
  const first = Math.ceil(low / size);
  return Array.from({ length: Math.floor(high / size) - first + 1 }, (_, index) => (first + index) * size);
}

function label(time, span) {
  const text = new Date(time).toISOString();
  if (span >= 12 * MONTH) return text.slice(0, 4);
  if (span >= MONTH) return text.slice(0, 7);
  if (time % DAY) return text.slice(11, span < MINUTE ? 19 : 16);
  return new Date(time).toLocaleDateString("en", { day: "numeric", month: "short", timeZone: "UTC" });
}

/** At most about `most` marks within a scale, as {at: pixel, label}. */
export function dateTicks(scale, most, unit) {
  const [low, high] = [scale.low, scale.high].map((end) => end * MILLISECONDS[unit]);
  const rough = Math.max((high - low) / most, MILLISECONDS[unit]);
  const marks = (times, span) =>
    times.map((time) => ({ at: scale(time / MILLISECONDS[unit]), label: label(time, span) }));
  const span = SPANS.find((size) => size >= rough);
  if (span) return marks(multiples(low, high, span), span);
  const months = MONTHS.find((n) => n * MONTH >= rough);
  const monthOf = (time) => 12 * new Date(time).getUTCFullYear() + new Date(time).getUTCMonth();
  const starts = multiples(monthOf(low - 1) + 1, monthOf(high), months);
  return marks(starts.map((month) => new Date(0).setUTCFullYear(0, month)), months * MONTH);
}
