"""Ports for servers that are slow to start, or that are stopped and started again."""

import os
import socket
from contextlib import suppress
from itertools import cycle

# The system hands out only higher ports. Each process has a block, which it goes through in turn.
_FIRST = 12_000 + os.getpid() % 50 * 400
_BLOCK = cycle(range(_FIRST, _FIRST + 400))


def lasting_port():
    """No outgoing connection takes it meanwhile, as one can take a port that the system chose."""
    for port in _BLOCK:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
