"""Odd rows, drift, rules and evaluations in a user's words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spn_client import Rule

Report = Mapping[str, Any]

_MEASURES = ("mae", "rmse", "coverage", "accuracy", "log_loss", "auc")
FIGURES = ("column", "n", *(name for measure in _MEASURES for name in (measure, f"baseline.{measure}")))

_LONGEST_CELL = 40
_SPANS = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def _short(cell: object) -> str:
    return text if len(text := str(cell)) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."


def odd_rows(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for row in rows:
        kept = [f"{name} {_short(row[name])}" for name in takewhile("row".__ne__, row) if row[name] is not None]
        chance = f", p {row['score_p_value']:.2g}" if "score_p_value" in row else ""
        yield f"Row {row['row']}{''.join(f', {cell}' for cell in kept)} (score {row['score']:.1f}{chance})"
        if row["reason"]:
            yield f"  {row['reason']}"
        if unnamed := [text for text in (row["broken_rules"] or "").split("; ") if text not in (row["reason"] or "")]:
            yield f"  breaks: {'; '.join(unnamed)}"
        if row.get("summary"):
            yield f"  in the row with {row['summary']}"
    if not rows:
        yield "No row stands out."


def drift(report: Report) -> Iterator[str]:
    verdict = "have drifted from" if report["drifted"] else "show no drift from"
    yield f"These {report['n_rows']:,} rows {verdict} the training rows (p {report['p_value']:.2g})."
    relations = {own["column"]: own for own in report["relations"]}
    for title, found in (("Columns that moved", report["columns"]), ("Columns that follow the others less", relations)):
        yield from ["", f"{title}:"] * bool(found)
        yield from (f"  {_short(name)}: {own['reason']} (p {own['p_value']:.2g})" for name, own in found.items())


def rules(found: Sequence["Rule"]) -> Iterator[str]:
    for rule in found:
        yield rule.text + f"   (in {math.floor(1e4 * rule.share) / 100:g}% of rows)" * (rule.share < 1)
    if not found:
        yield "The model knows of no rule."


def figures(report: Report) -> Iterator[list[object]]:
    for name, found in report["columns"].items():
        yield [name, found["n"], *(own.get(measure) for measure in _MEASURES for own in (found, found["baseline"]))]


def _share(value: float | None, places: int = 0) -> str:
    return "unknown" if value is None else f"{value:.{places}%}"


def _amount(value: float | None, unit: str | None = None) -> str:
    """To three digits."""
    if value is None:
        return "unknown"
    if unit:
        seconds = value * (86_400 if unit == "day" else 1)
        name, span = next((own for own in _SPANS if unit == "day" or seconds >= own[1]), _SPANS[-1])
        return f"{_amount(seconds / span)} {name}"
    return f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"


def _gain(error: float | None, baseline: float | None) -> str:
    if error is None or not baseline:
        return ""
    percent = round(100 * (1 - error / baseline))
    return "none" if percent == 0 else f"{abs(percent)}% {'less' if percent > 0 else 'more'} error"


def _column(name: str, found: Report, unit: str | None) -> list[str]:
    baseline = found["baseline"]
    if not found["n"]:
        return [name, "no value to check", "", "", ""]
    if "accuracy" in found:
        errors = (None if own["accuracy"] is None else 1 - own["accuracy"] for own in (found, baseline))
        remark = "" if found.get("auc") is None else f"AUC {found['auc']:.2f}"
        return [name, *(f"{_share(own['accuracy'], 1)} right" for own in (found, baseline)), _gain(*errors), remark]
    remark = "" if found["coverage"] is None else f"{_share(found['coverage'])} within the 90% interval"
    errors_in_words = (f"off by {_amount(own['mae'], unit)}" for own in (found, baseline))
    return [name, *errors_in_words, _gain(found["mae"], baseline["mae"]), remark]


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return ("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _synthetic(found: Report) -> Iterator[str]:
    of_real_rows = found.get("baseline") or {}
    for field, what in (("shape_error", "Single columns' distributions"), ("trend_error", "Relations between columns")):
        if found[field] is not None:
            real = "" if of_real_rows.get(field) is None else f"; for real training rows, by {of_real_rows[field]:.1%}"
            yield f"  {what} differ by {found[field]:.1%}{real}."
    if pairs := found.get("worst_pairs"):
        yield "  The pairs that differ most:"
    for pair in pairs or ():
        names, part = " and ".join(map(_short, pair["columns"])), f", by the date's {pair['part']}" * bool(pair["part"])
        yield f"    {names}{part}: {pair['error']:.0%}, where chance would give {pair['baseline']:.0%}"
    if found["nearer"] is None:
        yield "  Copying was not checked: that needs the training dataset, a full key, and enough held-out rows."
    else:
        yield f"  Nearness to the training rows: {found['nearer']:.0%}. 50% is ideal; well over that means copying."


def evaluation(report: Report, units: Mapping[str, str | None]) -> Iterator[str]:
    yield f"Each column predicted from the others, on average over {report['n_rows']:,} held-out rows:"
    yield ""
    columns = (_column(_short(name), found, units.get(name)) for name, found in report["columns"].items())
    yield from _aligned([["Column", "This model", "Knowing nothing", "Gain", ""], *columns])
    yield ""
    yield "Synthetic rows beside the held-out ones:"
    yield ""
    yield from _synthetic(report["synthetic"])
    yield ""
    if report["impossible_rows"]:
        yield f"Rows that the model holds to be impossible, as with an unseen label: {report['impossible_rows']:,}."
    if report["log_likelihood"] is not None:
        yield f"Log-likelihood, to compare models by: {report['log_likelihood']:.3f} a row; higher is better."
