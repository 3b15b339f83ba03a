"""The recorder's process under `up --data-dir`.

Its input has the settings, pickled so that no secret is in its arguments or its environment. It
exits when its input ends, and prints only the cause of a stop. It has nothing to save on the way
out, since each write to the database is one transaction with its bookmarks.
"""

import os
import pickle
import sys
import threading

import uvloop

from stream_risk.local.servers import log_from_child
from stream_risk.schema.errors import InputError, ServiceError


def _exit_with_input() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def main() -> None:
    os.nice(5)  # the worker goes first, even while this is importing
    from stream_risk.history.recorder import record

    settings = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_input, daemon=True).start()
    log_from_child()
    try:
        uvloop.run(record(settings))
    except (InputError, ServiceError) as error:
        print(error, flush=True)
    sys.exit(1)


if __name__ == "__main__":
    main()
