"""pylace, deeprob-kit and scikit-learn beside the default job, one after another on the same splits."""

import json
import subprocess
from pathlib import Path

import pandas as pd

from benchmarks.harness import arguments, chosen, heading, line, running, split_table

PEERS = ("lace", "learnspn", "gmm")


def run_peer(python: str, peer: str, folder: Path) -> tuple[float, float]:
    """The held-out log-likelihood, and the seconds of one fit at the size chosen on a validation split."""
    command = [python, "-P", str(Path(__file__).with_name("peer_fits.py")), peer, str(folder)]
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])
    return result["log_likelihood"], result["seconds"]


if __name__ == "__main__":
    asked = arguments(__doc__, ("--python", {"default": ".venv-peers/bin/python", "help": "from `make peers`"}))
    heading("table", "spn-service", *PEERS)
    with running() as (api, scratch):
        for name in chosen(pd.read_csv(asked.data / "reference.csv")["table"], asked.only):
            train, test = split_table(asked.data, name, scratch)
            model, seconds = api.train(api.upload(train))
            results = [
                (api.mean_log_density(model, test)[0], seconds),
                *(run_peer(asked.python, p, scratch) for p in PEERS),
            ]
            line(name, *(f"{value:.2f} in {taken:.1f} s" for value, taken in results))
