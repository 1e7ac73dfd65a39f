"""The workers' side of `tests.harness.Brake`. Python loads this at its start, when the folder is on PYTHONPATH."""

import json
import os
import sys
import time
from pathlib import Path


def _is_held(chain):
    try:
        first_chain, sweep = json.loads(Path(os.environ["TEST_BRAKE"]).read_text())
    except FileNotFoundError:
        return False
    return chain.data.index >= first_chain and chain.progress.sweep >= sweep


def _fit_brake():
    """A held step takes time and changes nothing, as on an endlessly slow processor."""
    if module := sys.modules.get("app.spn.engines.chain"):
        step = module.Chain.step

        def braked_step(chain):
            while _is_held(chain):
                time.sleep(0.02)
                if chain.progress.sweep:
                    return
            step(chain)

        module.Chain.step = braked_step


os.register_at_fork(after_in_child=_fit_brake)
