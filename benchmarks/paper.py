"""The paper's three tables and its plot: its three methods on balanced trees of two and four children.

Each cell is one chain with root moves and the paper's leaf priors. The three methods get the same processor time, half
of it burn-in: that of 100 bottom-up sweeps, within the two bounds. Cells run in parallel, one for each core.
"""

import math
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits

from app.core.cores import usable_cores
from app.core.limits import Limits
from app.core.specs import JobSpec, SamplerName
from app.spn.encoding.asked import Asked
from app.spn.encoding.training_data import Purpose
from app.spn.engines.choice import model_of
from app.spn.engines.sizes import TableSummary
from app.spn.engines.univariate.draws import Draws
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.engines.univariate.training.statistics import left_out_log_likelihood, predictive_terms
from app.spn.inference.model import TableModel
from app.spn.training.convergence import effective_sample_size
from app.spn.training.planning import plan_job
from app.spn.training.preparation import Prepared, prepare_table
from app.spn.warm_up import warm_up_training
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import read_query_rows, read_table
from benchmarks.harness import arguments, chosen, heading, line
from benchmarks.protocol import paper_results, paper_split

SHORT_NAMES: dict[SamplerName, str] = {
    "top_down": "top-down",
    "bottom_up": "bottom-up",
    "collapsed_variational": "variational",
}
CHILDREN = (2, 4)
BOTTOM_UP_SWEEPS, THINNED, DRAWS, PLOTTED_ROWS = 100, 50, 10, 300


@dataclass
class Cell:
    seconds: float = 0.0
    sweeps: int = 0
    test: float = math.nan
    effective_size: float | None = None
    curve: list[tuple[float, float]] = field(default_factory=list)  # seconds, and one draw's test log-likelihood


def _load(data: Path, name: str, children: int, sampler: SamplerName) -> tuple[Prepared, Asked]:
    with tempfile.TemporaryDirectory() as folder:
        train, test, declared = paper_split(data, name, Path(folder))
        specs = {column: ColumnSpec.model_validate(spec) for column, spec in declared.items()}
        table = read_table(train, specs, ReadOptions(), Limits()).table
        rows = Asked(read_query_rows(test, table.columns, ReadOptions(), Limits()).values)
    spn = {"structure": "balanced", "sum_children": children, "subsample_ratio": 0.1}
    asked = JobSpec.model_validate({"spn": spn, "training": {"sampler": sampler, "moves": "root", "sweeps": 10**7}})
    summary = TableSummary(table.columns, len(table.values), list(table.values.max(axis=0)))
    return prepare_table(table, plan_job(asked, summary).spec), rows


def _sweep(chain: UnivariateChain) -> float:
    began, stop = time.process_time(), chain.progress.sweep + 1
    while chain.progress.sweep < stop:
        chain.step()
    return time.process_time() - began


def run_cell(prepared: Prepared, test: Asked, seconds: float) -> Cell:
    chain, cell, fits, draws = UnivariateChain(prepared.data(0)), Cell(), list[float](), list[Draws]()

    def score(parts: list[Draws], rows: Asked) -> float:
        network = model_of(prepared.layer.network_columns, [(chain.net, Draws.joined(parts))])
        return float(TableModel(prepared.layer, network).log_density(rows).mean())

    def draw(number: int) -> Draws:
        return chain.draw(Purpose.DRAWS, number)

    while cell.seconds < seconds:
        cell.seconds, cell.sweeps = cell.seconds + _sweep(chain), cell.sweeps + 1
        kept = min(2 * cell.seconds / seconds - 1, 1)  # of the time after the burn-in
        if cell.seconds >= min(seconds, 1.5 * cell.curve[-1][0] if cell.curve else seconds / 300):
            cell.curve.append((cell.seconds, score([draw(0)], Asked(test.values[:PLOTTED_ROWS]))))
        if chain.method.is_sampler:
            draws += map(draw, range(len(draws), int(kept * DRAWS)))
            if len(fits) < kept * THINNED:
                terms = predictive_terms(chain.net, chain.prior, chain.stats)
                fits.append(
                    left_out_log_likelihood(chain.net, chain.prior, chain.stats, terms, chain.cells, chain.assigned)
                )
    cell.test = score(draws or list(map(draw, range(DRAWS))), test)
    cell.effective_size = effective_sample_size(np.array([fits])) if len(fits) > 0.9 * THINNED else None
    return cell


def run_tree(data: Path, bounds: tuple[float, float], task: tuple[str, int]) -> list[Cell]:
    with threadpool_limits(1):
        one_sweep = _sweep(UnivariateChain(_load(data, *task, "bottom_up")[0].data(0)))
        seconds = round(min(max(BOTTOM_UP_SWEEPS * one_sweep, bounds[0]), bounds[1]))
        return [run_cell(*_load(data, *task, sampler), seconds) for sampler in SHORT_NAMES]


def plot(names: list[str], results: dict[tuple[str, int], list[Cell]], path: Path) -> None:
    figure, panels = plt.subplots(
        -(-len(names) // 4), 4, figsize=(13, 0.6 + 2.2 * -(-len(names) // 4)), layout="constrained"
    )
    for panel, name in zip(panels.ravel(), names, strict=False):
        for children, style in zip(CHILDREN, ("--", "-"), strict=True):
            for colour, (method, cell) in enumerate(zip(SHORT_NAMES.values(), results[name, children], strict=True)):
                panel.plot(*zip(*cell.curve, strict=True), f"C{colour}{style}", label=f"{method}, {children} children")
        panel.set(title=name, xscale="log")
    figure.legend(*panels.ravel()[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.supxlabel("seconds")
    figure.supylabel("test log-likelihood of one draw")
    figure.savefig(path, dpi=75)


def report(names: list[str], results: dict[tuple[str, int], list[Cell]]) -> None:
    methods = [f"{method}, {children}" for children in CHILDREN for method in SHORT_NAMES.values()]
    cells = {name: [cell for children in CHILDREN for cell in results[name, children]] for name in names}
    heading("milliseconds a sweep", *methods, *(f"seconds a cell, {children}" for children in CHILDREN))
    for name, own in cells.items():
        times = (1000 * cell.seconds / cell.sweeps for cell in own)
        line(
            name,
            *(f"{t:.2g}" if t < 10 else f"{t:,.0f}" for t in times),
            *(int(results[name, c][0].seconds) for c in CHILDREN),
        )
    sampled = [place for place, method in enumerate(methods) if not method.startswith("variational")]
    heading(f"effective size of {THINNED}", *(methods[place] for place in sampled))
    for name, own in cells.items():
        line(name, *(f"{size:.0f}" if (size := own[place].effective_size) else "-" for place in sampled))
    heading("test log-likelihood", *methods)
    for name, own in cells.items():
        line(name, *(cell.test for cell in own))


def main() -> None:
    asked = arguments(
        __doc__,
        ("--seconds", {"type": float, "default": 10.0, "help": "for each cell, at least"}),
        ("--most-seconds", {"type": float, "default": 150.0}),
        ("--plot", {"type": Path, "default": Path("paper.png")}),
    )
    published = paper_results(asked.data)
    names = chosen(published["table"].unique(), asked.only)
    largest_first = published.assign(work=published["nodes"] * published["rows"]).sort_values("work", ascending=False)
    tasks = [(name, children) for name in largest_first["table"].unique() if name in names for children in CHILDREN]
    with ProcessPoolExecutor(usable_cores(), initializer=warm_up_training, initargs=(True,)) as pool:
        cells = pool.map(partial(run_tree, asked.data, (asked.seconds, asked.most_seconds)), tasks)
        results = dict(zip(tasks, cells, strict=True))
    report(names, results)
    plot(names, results, asked.plot)


if __name__ == "__main__":
    main()
