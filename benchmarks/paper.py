"""The paper's three tables and its plot: both samplers on balanced trees of two and four children, root moves.

Each cell is one chain with the paper's leaf priors and the same number of seconds, half of them burn-in.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from app.spn.training.convergence import effective_sample_size
from benchmarks.harness import Api, arguments, chosen, heading, line, running
from benchmarks.protocol import paper_results, paper_split

CELLS = [(children, sampler) for children in (2, 4) for sampler in ("top_down", "bottom_up")]
THINNED = 50
PLOTTED = 6


def run_cell(api: Api, dataset: Any, test: Path, children: int, sampler: str, seconds: float) -> dict[str, Any]:
    spn = {"structure": "balanced", "sum_children": children, "subsample_ratio": 0.1}
    training = {"sampler": sampler, "moves": "root", "chains": 1, "draws": 8, "validation_fraction": 1 / 9}

    def run(**more: Any) -> tuple[str, Any]:
        model = api.train(dataset, spn=spn, training=training | more)[0]
        return model, api.call("GET", f"/v1/models/{model}")["diagnostics"]["chains"][0]

    model, chain = run(sweeps=2)
    if (sweeps := int(seconds / chain["seconds_per_sweep"])) > 2:
        model, chain = run(sweeps=sweeps)
    kept = np.array(chain["log_likelihood"])[np.array(chain["sweep"]) > chain["burn_in"]]
    thinned = kept[np.linspace(0, len(kept) - 1, THINNED).astype(int)] if len(kept) >= THINNED else kept[:0]
    return {**chain, "ess": effective_sample_size(thinned[None]), "test": api.mean_log_density(model, test)[0]}


def plot(results: dict[str, list[dict[str, Any]]], path: Path) -> None:
    figure, panels = plt.subplots(2, PLOTTED // 2, figsize=(11, 6), layout="constrained")
    names = list(results)[:: max(1, len(results) // PLOTTED)]
    for panel, name in zip(panels.ravel(), names, strict=False):
        for (children, sampler), cell in zip(CELLS, results[name], strict=True):
            points = [p for p in zip(cell["seconds"], cell["held_out_log_likelihood"], strict=True) if p[1] is not None]
            style = ("C0" if sampler == "top_down" else "C1") + (".--" if children == 2 else ".-")
            panel.plot(*zip(*points, strict=True), style, label=f"{sampler}, {children} children")
        panel.set(title=name, xlabel="seconds", ylabel="held-out log-likelihood")
    panels[0, 0].legend()
    figure.savefig(path, dpi=80)


def main() -> None:
    seconds = ("--seconds", {"type": float, "default": 3.0, "help": "of sampling for each cell"})
    asked = arguments(__doc__, seconds, ("--plot", {"type": Path, "default": Path("paper.png")}))
    results = {}
    with running() as (api, scratch):
        for name in chosen(paper_results(asked.data)["table"].unique(), asked.only):
            train, test, columns = paper_split(asked.data, name, scratch)
            dataset = api.upload(train, columns=columns)
            results[name] = [run_cell(api, dataset, test, *cell, asked.seconds) for cell in CELLS]
    for title, key, scale, form in (
        ("milliseconds a sweep", "seconds_per_sweep", 1000, ".1f"),
        (f"effective size of {THINNED}", "ess", 1, ".0f"),
        ("test log-likelihood", "test", 1, ".2f"),
    ):
        heading(title, *(f"{sampler}, {children}" for children, sampler in CELLS))
        for name, cells in results.items():
            line(name, *("-" if cell[key] is None else format(cell[key] * scale, form) for cell in cells))
    plot(results, asked.plot)


if __name__ == "__main__":
    main()
