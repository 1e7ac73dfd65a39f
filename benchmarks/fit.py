"""The default job's fit. Parts: reference, binary, paper, tuning."""

from pathlib import Path

import pandas as pd

from benchmarks.harness import Api, arguments, chosen, heading, line, running, split_table
from benchmarks.protocol import paper_results, paper_split

BINARY = ("nltcs", "plants", "jester", "accidents", "dna")


def scored(api: Api, model: str, test: Path) -> tuple[float, str]:
    value, impossible = api.mean_log_density(model, test)
    return value, f"{value:.2f}" + (f" ({impossible} impossible rows left out)" if impossible else "")


def reference(api: Api, folder: Path, data: Path, only: list[str]) -> None:
    figures = pd.read_csv(data / "reference.csv", index_col="table")[["lace", "learnspn", "gmm"]]
    heading("table", "default", "`low`", *figures.columns, "behind")
    for name in chosen(figures.index, only):
        train, test = split_table(data, name, folder)
        dataset = api.upload(train)
        (value, shown), (_, low) = (
            scored(api, api.train(dataset, training={"effort": effort})[0], test) for effort in ("normal", "low")
        )
        behind = [f"{peer} by {figure - value:.2f}" for peer, figure in figures.loc[name].items() if figure > value]
        line(name, shown, low, *figures.loc[name], ", ".join(behind))


def binary(api: Api, _: Path, data: Path, only: list[str]) -> None:
    published = pd.read_csv(data / "binary" / "published.csv", index_col="table")
    heading("table", "default", "seconds", "LearnSPN", "best published")
    for name in chosen(BINARY, only):
        model, seconds = api.train(api.upload(data / "binary" / f"{name}.train.data"))
        value, others = api.mean_log_density(model, data / "binary" / f"{name}.test.data")[0], published.loc[name]
        line(name, f"{value:.3f}", f"{seconds:.1f}", others["LearnSPN"], f"{others.max():.2f} ({others.idxmax()})")


def paper(api: Api, folder: Path, data: Path, only: list[str]) -> None:
    best, wins = paper_results(data).groupby("table")["top_down_log_likelihood"].max(), []
    heading("table", "default", "paper's best top-down", "difference")
    for name in chosen(best.index, only):
        train, test, columns = paper_split(data, name, folder)
        value, shown = scored(api, api.train(api.upload(train, columns=columns))[0], test)
        line(name, shown, best[name], value - best[name])
        wins.append(value > best[name])
    print(f"\nAbove the paper on {sum(wins)} of {len(wins)} tables")


def tuning(api: Api, folder: Path, data: Path, only: list[str]) -> None:
    heading("table", "untuned", "20 trials", "what they chose")
    for name in chosen(("housing", "crx", "wine"), only):
        train, test = split_table(data, name, folder)
        dataset = api.upload(train)
        plain, tuned = (api.train(dataset, **spec)[0] for spec in ({}, {"tuning": {"trials": 20}}))
        job = api.call("GET", f"/v1/models/{tuned}")["job_id"]
        best = api.call("GET", f"/v1/jobs/{job}/trials")["best"]["params"]
        choice = ", ".join(f"`{key}` {value}" for key, value in best.items()) or "no change"
        line(name, scored(api, plain, test)[1], scored(api, tuned, test)[1], choice)


if __name__ == "__main__":
    asked, parts = arguments(__doc__), {part.__name__: part for part in (reference, binary, paper, tuning)}
    with running() as (service, scratch):
        for part in chosen(parts, asked.only):
            parts[part](service, scratch, asked.data, asked.only)
