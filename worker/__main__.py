"""What `spn worker` and `spn serve` start, with the number of runners as its argument."""

import os
import signal
import sys

# Chains run side by side on the cores; a pool of BLAS threads would only fight them, and would not survive a fork.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # nothing to save yet, and no call for a traceback
    from app.core.logs import configure_logging
    from app.core.settings import Settings
    from worker.supervisor import Supervisor

    settings = Settings()
    configure_logging(settings)
    Supervisor(settings).run(int(sys.argv[1]) if len(sys.argv) > 1 else 1)


if __name__ == "__main__":
    main()
