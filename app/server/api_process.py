"""What `spn serve --api-processes` starts.

Its arguments are the listening socket's descriptor, whether that is on loopback, and whether to log requests.
"""

import logging
import os
import signal
import socket
import sys


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # nothing to drain yet, and no call for a traceback
    from app.core.logs import configure_logging
    from app.core.settings import Settings
    from app.server.http_server import run_api
    from app.server.stopping import Stop
    from app.store.store import Store

    descriptor, on_loopback, logs_requests = map(int, sys.argv[1:])
    listener, settings = socket.socket(fileno=descriptor), Settings()
    listener.set_inheritable(False)
    configure_logging(settings)
    run_api(Store(settings), listener, bool(on_loopback), Stop(settings.drain_seconds), bool(logs_requests))
    logging.shutdown()
    os._exit(0)  # a long query's thread must not keep the process


if __name__ == "__main__":
    main()
