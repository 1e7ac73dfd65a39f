"""The flags of every command that trains on a table, and the training itself."""

import functools
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli import flags
from app.cli.connection import Command, note

if TYPE_CHECKING:
    from app.client import Client, Job, Model

Fitting = dict[str, Any]  # `columns`, `options`, `spn`, `training` and `tuning`, as `Client.fit` takes them


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names)


# By the part of an upload or a job that they go in. A flag that is not given is None.
FLAGS: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "options": {
        "dates": ("--dates", {"type": _choice("ignore", "model"), "help": "Whether dates and times are modelled."}),
        "day_first": ("--day-first/--month-first", {"help": "How to read 03/04/2021, if its column leaves it open."}),
    },
    "spn": {
        "missing": ("--missing", {"type": _choice("ignored", "modelled"), "help": "Whether a gap is a value."}),
        "rules": ("--rules/--no-rules", {"help": "Look for rules that the rows obey.  [default: rules]"}),
        "targets": (
            "--target targets",
            {"multiple": True, "help": "A column that will be predicted most. Repeatable."},
        ),
        "repeats": ("--repeats", {"type": _choice("auto", "keep", "drop"), "help": "Repeated rows.  [default: auto]"}),
        "structure": ("--structure", {"type": _choice("learned", "balanced", "skewed"), "help": "[default: learned]"}),
        "linked": ("--linked/--unlinked", {"help": "Leaves over several columns.  [default: linked, if learned]"}),
        "sum_children": ("--sum-children", {"type": int, "help": "Children of each sum node."}),
        "node_budget": ("--node-budget", {"type": int, "help": "The most nodes of one learned network."}),
    },
    "training": {
        "effort": (
            "--effort",
            {"type": _choice("low", "normal", "high"), "help": "Quick answers, or the best fit.  [default: normal]"},
        ),
        "sampler": (
            "--sampler",
            {"type": _choice("top_down", "bottom_up", "collapsed_variational"), "help": "[default: top_down]"},
        ),
        "chains": ("--chains", {"type": int, "help": "Independent chains."}),
        "sweeps": ("--sweeps", {"type": int, "help": "For each chain, burn-in included."}),
        "burn_in": ("--burn-in", {"type": int, "help": "Sweeps before the first draw."}),
        "adaptation": ("--adaptation", {"type": int, "help": "The first sweeps, in which priors follow the chain."}),
        "draws": ("--draws", {"type": int, "help": "Sampler states kept, over all chains."}),
        "max_seconds": ("--max-seconds", {"type": float, "help": "End with what has been learned by then."}),
        "validation_fraction": (
            "--validation-fraction",
            {"type": float, "help": "The share of rows to hold out and measure the fit on."},
        ),
        "seed": ("--seed", {"type": int, "help": "The same seed gives the same model and draws.  [training: 0]"}),
    },
    "tuning": {"trials": ("--trials", {"type": int, "help": "Tune the priors first, with this many trials."})},
}
_LISTS = {
    "--personal": ("COLUMN", "One whose real values `synthesize` must not give."),
    "--not-personal": ("COLUMN", "One that looks like names or ids, but may be given as it is."),
    "--add-rule": ("RULE", "One to obey, such as 'total = price * quantity'."),
    "--drop-rule": ("RULE", "One to leave out, as `spn rules` spells it."),
}


def fitting_flags(command: Command) -> Command:
    """They reach the command as the one argument `fitting`."""

    @functools.wraps(command)
    def merged(columns: dict[str, Any], options: dict[str, Any], **others: Any) -> None:
        for is_personal, flag in ((True, "personal"), (False, "not_personal")):
            columns |= {name: columns.get(name, {}) | {"personal": is_personal} for name in others.pop(flag)}
        changes = {"add": others.pop("add_rule"), "drop": others.pop("drop_rule")}
        if any(changes.values()):
            if others["rules"] is False:
                raise click.UsageError("--no-rules leaves no rules to add to or to drop.")
            others["rules"] = changes
        fitting = {
            part: {name: value for name in names if (value := others.pop(name, None)) not in (None, ())}
            for part, names in FLAGS.items()
        }
        command(fitting=fitting | {"columns": columns, "options": options | fitting["options"]}, **others)

    flagged: Command = merged
    for spelling, described in reversed([flag for part in FLAGS.values() for flag in part.values()]):
        flagged = click.option(*spelling.split(), default=None, **described)(flagged)
    for name, (metavar, help) in reversed(_LISTS.items()):
        flagged = click.option(name, multiple=True, metavar=metavar, help=f"{help} Repeatable.")(flagged)
    return flags.column_overrides(flags.read_options(flagged))


def only_for_training(fitting: Fitting) -> list[str]:
    """The flags that were given, and mean nothing to a model that is trained already."""
    given = [
        FLAGS[part][name][0].split()[0]
        for part in ("spn", "training", "tuning")
        for name in fitting[part]
        if name != "seed"
    ]
    return given + ["--type"] * bool(fitting["columns"])


def note_table(rows: str, types: Iterable[str]) -> None:
    """Says what was read: `rows` in words, and how many columns are of each type."""
    note(f"{rows}. Columns: {', '.join(f'{count} {kind}' for kind, count in Counter(types).items())}.")


def wait_for(client: "Client", job: "Job", outlives_command: bool = True) -> "Model":
    try:
        return client.wait(job, progress=sys.stderr.isatty())
    except KeyboardInterrupt:
        if outlives_command:
            note(f"\nJob {job.id} goes on. `spn jobs --cancel {job.id}` stops it.")
        raise SystemExit(130) from None


def train(
    client: "Client",
    table: Path,
    fitting: Fitting,
    *,
    is_temporary: bool = False,
    name: str | None = None,
    alias: str | None = None,
    extends: str | None = None,
) -> "Model":
    dataset = client.upload(table, name=name, columns=fitting["columns"], options=fitting["options"], extends=extends)
    rows = f"The new dataset has {dataset.n_rows:,} rows" if extends else f"Read {dataset.n_rows:,} rows"
    note_table(rows, (column.type for column in dataset.columns))
    spn, training, tuning = fitting["spn"], fitting["training"], fitting["tuning"] or None
    job = client.submit(dataset, spn=spn, training=training, tuning=tuning, alias=alias)
    note("Training. A first run also compiles." if is_temporary else f"Training as job {job.id}.")
    return wait_for(client, job, outlives_command=not is_temporary)
