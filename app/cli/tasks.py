"""`spn fill`, `synthesize`, `odd`, `evaluate`, `drift` and `rules`: each a whole job, from a model or from a table."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli import flags, wording
from app.cli.connection import note
from app.cli.output import chosen_form, delimiter_of, is_terminal, write_csv, write_frame, write_lines, write_table
from app.cli.sources import Source, with_source

if TYPE_CHECKING:
    from spn_client.model import FillMethod, Keep, NotApplicable

_SHARE = click.FloatRange(0, 1, min_open=True, max_open=True)
_DRIFTED = 3  # the exit status


@click.command()
@click.option(
    "--method",
    type=click.Choice(["best", "draw"]),
    default="best",
    show_default=True,
    help="A number's median and the likeliest label, or a joint draw of a row's gaps, which keeps the spread.",
)
@click.option("--column", "-c", "names", multiple=True, help="A column to fill. Repeatable.  [default: all]")
@click.option("--mark", is_flag=True, help="Add x.filled for each column x that has gaps.")
@click.option(
    "--not-applicable",
    type=click.Choice(["keep", "fill"]),
    help="A gap where a rule says that its column does not apply.  [default: keep]",
)
@flags.form
@flags.output
@with_source
def fill(
    source: Source,
    method: "FillMethod",
    form: str | None,
    output: Path | None,
    names: tuple[str, ...] = (),
    mark: bool = False,
    not_applicable: "NotApplicable | None" = None,
) -> None:
    """Give a table back with its gaps filled.

    Its other cells are untouched. A table in place of MODEL is trained on first.
    """
    form = chosen_form(form, output, otherwise="")  # then the table keeps its own delimiter
    asked: dict[str, Any] = {"columns": names or None, "mark": mark, "not_applicable": not_applicable}
    with source.model_and_rows() as (model, rows):
        if form in ("", "csv", "tsv"):
            table = model.fill_csv(rows, method, seed=source.seed, options=source.options, **asked)
            write_csv([table], form, output, delimiter_of(table))
        else:
            frame = model.fill(rows, method, seed=source.seed, options=source.options, **asked)
            write_frame(frame, form, output, as_read=frame.columns)


@click.command()
@click.option("-n", "n_rows", type=click.IntRange(0), help="Rows to make.  [default: as many as the table has]")
@flags.form
@flags.output
@flags.given
@with_source
def synthesize(
    source: Source, n_rows: int | None, given: dict[str, Any], form: str | None, output: Path | None
) -> None:
    """Make rows that can stand in for a table.

    They have its columns, with fresh ids and names, and obey its rules. A table in place of MODEL is trained on first,
    with its dates and gaps modelled. A TABLE after that only says how many rows to make.

    This is no guarantee of privacy: `spn evaluate` checks for copying.
    """
    from app.cli.counting import count_rows
    from app.tables.date_formats import respelt
    from spn_client.client import TO_SYNTHESIZE

    with source.model(TO_SYNTHESIZE) as model:
        if n_rows is None and source.second:
            n_rows = count_rows(source.second, model.columns, source.options)
        frame = model.synthesize(n_rows, given, seed=source.seed)
        if chosen_form(form, output) in ("csv", "tsv"):
            spelt = (respelt(frame[name], own.spelling) for name, own in model.columns.items() if own.spelling)
            frame = frame.with_columns(spelt)
        write_frame(frame, form, output)


@click.command()
@flags.form_or_text
@flags.output
@with_source
def rules(source: Source, form: str | None, output: Path | None) -> None:
    """List the rules that a table's rows obey.

    A table in place of MODEL is trained on first. --add-rule and --drop-rule take a rule as it is spelt here.
    """
    with source.model() as model:
        if (form := chosen_form(form, output, "text")) == "text":
            write_lines(wording.rules(model.rules), output)
        else:
            write_table(
                ("kind", "text", "share"), ((own.kind, own.text, own.share) for own in model.rules), form, output
            )


@click.command()
@click.option("--top", "-n", type=click.IntRange(1), help="Rows to list.  [default: 20]")
@click.option(
    "--false-discovery-rate",
    type=_SHARE,
    help="List all rows that stand out, perhaps none. About this share of them, such as 0.1, may be ordinary.",
)
@flags.form_or_text
@flags.output
@flags.keep
@with_source
def odd(
    source: Source,
    top: int | None,
    keep: "Keep",
    form: str | None,
    output: Path | None,
    false_discovery_rate: float | None = None,
) -> None:
    """List a table's oddest rows first.

    Each has what was seen, what was expected, and any broken rule. A table in place of MODEL is trained on first.
    Columns that are not modelled, such as ids, are kept by default.

    Rows count from 0. The list is text on a terminal, and otherwise CSV.
    """
    with source.model_and_rows() as (model, rows):
        frame = model.odd(
            rows, top, options=source.options, keep=keep or None, false_discovery_rate=false_discovery_rate
        )
        if chosen_form(form, output, "text" if is_terminal(output) else "csv") == "text":
            write_lines(wording.odd_rows(frame.to_dicts()), output)
        else:
            write_frame(frame, form, output, as_read=frame.columns)


@click.command()
@click.option("--column", "-c", "names", multiple=True, help="A column to report on. Repeatable.  [default: all]")
@flags.form_or_text
@flags.output
@with_source
def evaluate(source: Source, names: tuple[str, ...], form: str | None, output: Path | None) -> None:
    """Say how good a model is.

    How well is each column predicted, beside knowing nothing? How close do synthetic rows come?

    TABLE has rows that the model has not seen. A model alone gives the report stored by its training. A table alone is
    trained on, with a fifth of it held out. The report is text, or the whole of it as JSON, or a table of its columns.
    """
    from spn_client.client import TO_EVALUATE

    form = chosen_form(form, output, "text")
    with source.model(None if source.second else TO_EVALUATE) as model:
        if source.second:
            report = model.evaluate(source.second, names or None, options=source.options)
        else:
            report = _stored(model.evaluation, names)
        if form == "text":
            write_lines(wording.evaluation(report, {name: own.unit for name, own in model.columns.items()}), output)
        elif form == "json":
            write_lines(json.dumps(report, ensure_ascii=False, indent=2).split("\n"), output)
        else:
            write_table(wording.FIGURES, wording.figures(report), form, output)


@click.command()
@click.option("--alpha", type=_SHARE, help="The chance of a false alarm.  [default: 0.01]")
@click.option("--format", "form", type=click.Choice(["text", "json"]), is_eager=True, help="[default: text]")
@flags.output
@with_source
def drift(source: Source, alpha: float | None, form: str | None, output: Path | None) -> None:
    """Say whether a table is like the training rows.

    If not, it names the columns that moved and those that no longer follow from the others, and exits with 3. A table
    in place of MODEL is trained on first.
    """
    if source.second is None:
        raise click.UsageError("Give the TABLE of new rows after the model, or after the table to train on.")
    with source.model() as model:
        report = model.drift(source.second, alpha, options=source.options)
        is_json = chosen_form(form, output, "text") == "json"
        write_lines(
            json.dumps(report, ensure_ascii=False, indent=2).split("\n") if is_json else wording.drift(report), output
        )
    if report["drifted"]:
        raise SystemExit(_DRIFTED)


def _stored(report: dict[str, Any] | None, columns: tuple[str, ...]) -> dict[str, Any]:
    if report is None:
        raise ValueError("This model's training held out no rows. Give a TABLE of rows that it has not seen.")
    if unknown := [name for name in columns if name not in report["columns"]]:
        raise ValueError(f"The report has no column {unknown[0]!r}. It has {', '.join(map(repr, report['columns']))}.")
    for caveat in report["warnings"]:
        note(f"Warning: {caveat['detail']} [{caveat['code']}]")
    return report | {"columns": {name: report["columns"][name] for name in columns or report["columns"]}}


COMMANDS = [fill, synthesize, odd, evaluate, drift, rules]
