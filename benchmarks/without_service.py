"""The time of `spn fill` and its kin on 200 rows when no service answers, beside that of an earlier release."""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from app.example import example_csv
from benchmarks.harness import best_seconds, chosen, heading, line

ROOT = Path(__file__).parents[1]
COMMANDS = ("fill", "odd", "synthesize", "evaluate")
# The default address is moved to a port that refuses, so that a service which happens to run here is not asked.
_SPN = """
import sys
from spn_client import resources
resources.DEFAULT_URL = sys.argv.pop(1)
from app.cli import main
main()
"""


def run(source: Path, cache: Path | None, *arguments: str) -> None:
    """One whole command, from the start of Python, with the project in `source` and its kernels in `cache`."""
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("SPN_")}
    environment["PYTHONPATH"] = os.pathsep.join([str(source), str(source / "client")])
    environment |= {"NUMBA_CACHE_DIR": str(cache)} if cache else {}
    done = subprocess.run([sys.executable, "-P", "-c", _SPN, *arguments], env=environment, capture_output=True)
    if done.returncode:
        raise SystemExit(done.stderr.decode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--only", nargs="+", default=[], choices=COMMANDS, help="just these commands")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each, after one that compiles; the best counts")
    parser.add_argument("--first-run", action="store_true", help="one run of each, with no kernel compiled")
    given = parser.parse_args()
    if not (given.release / "client/spn_client").is_dir():
        parser.error(f"{given.release} is no checkout of a release that has these commands.")
    with tempfile.TemporaryDirectory() as folder, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        (table := Path(folder, "fruit.csv")).write_text(example_csv(200))
        heading("Command", "Seconds", "The release's", "Ratio")
        for command in chosen(COMMANDS, given.only):
            runs = [
                partial(
                    run,
                    source,
                    Path(tempfile.mkdtemp(dir=folder)) if given.first_run else None,
                    url,
                    command,
                    str(table),
                )
                for source in (ROOT, given.release.resolve())
            ]
            first = best_seconds(*runs, repeats=1)
            ours, theirs = first if given.first_run else best_seconds(*runs, repeats=given.repeats)
            line(f"`spn {command}`", ours, theirs, ours / theirs)


if __name__ == "__main__":
    main()
