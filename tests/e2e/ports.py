"""Ports for servers that must be told theirs beforehand."""

import random
import socket
from contextlib import suppress

# Below the range that the system hands out, and above that of the Rust tests, so that nothing takes one while its
# server is down.
candidates = iter(random.sample(range(30_000, 31_000), 1000))


def free_port():
    for port in candidates:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")
