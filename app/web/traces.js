// Each chain's fit against its sweeps.

import { bottomAxis, chart, leftAxis, linear, ticks } from "./axes.js";
import { html, svg } from "./dom.js";
import { count } from "./words.js";

const [HEIGHT, LEFT, BOTTOM] = [320, 48, 296];

const pointsOf = (chain, series) =>
  chain.sweep.map((sweep, index) => [sweep, chain[series][index]]).filter(([, value]) => value !== null);

/** Drawn for `width` pixels, so that its text is of one size on any screen. */
export function traceChart(chains, { sweeps, burn_in: burnIn }, width) {
  const lines = chains.map((chain) => pointsOf(chain, "log_likelihood"));
  const dots = chains.map((chain) => pointsOf(chain, "held_out_log_likelihood"));
  const values = Float64Array.from([...lines, ...dots].flat(), ([, value]) => value).sort();
  if (!values.length) return html("p", { class: "quiet" }, "No sweep has been reported.");
  const margin = 0.05 * (values.at(-1) - values[0]) || 0.5;
  const x = linear(0, sweeps, LEFT, width - 20);
  const y = linear(values[0] - margin, values.at(-1) + margin, BOTTOM, 8);
  const drawn = chains.map((chain, index) => {
    const colour = `oklch(62% 0.14 ${255 + 137.5 * chain.chain})`;
    const points = lines[index].map(([sweep, value]) => `${x(sweep).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
    return svg(
      "g",
      { fill: colour },
      svg("title", {}, `Chain ${chain.chain}`),
      svg("polyline", { points, fill: "none", stroke: colour, "stroke-width": 1.3 }),
      dots[index].map(([sweep, value]) => svg("circle", { cx: x(sweep), cy: y(value), r: 2.5 })),
    );
  });
  return chart(
    width,
    HEIGHT,
    `Log-likelihood by sweep, for ${count(chains.length, "chain")}`,
    svg("rect", { class: "burn-in", x: LEFT, y: 8, width: x(burnIn) - LEFT, height: BOTTOM - 8 }),
    bottomAxis(x, BOTTOM, ticks(x, Math.ceil(width / 120), true)),
    leftAxis(y, LEFT, ticks(y, 6)),
    drawn,
  );
}
