"""Runs the clickhouse-server inside the `chdb` package until standard input closes: PACKAGE_FOLDER CONFIG_FILE."""

import ctypes
import os
import signal
import sys
import threading


def die_with_parent():
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGKILL)


packages, config = sys.argv[1:]
threading.Thread(target=die_with_parent, daemon=True).start()
# The watchdog would fork, and the server would then survive a kill of this process.
os.environ["CLICKHOUSE_WATCHDOG_ENABLE"] = "0"
library = ctypes.CDLL(f"{packages}/chdb/_chdb.abi3.so", mode=os.RTLD_LAZY)
arguments = (ctypes.c_char_p * 3)(b"clickhouse-server", f"--config-file={config}".encode(), None)
os._exit(library._Z25mainEntryClickHouseServeriPPc(2, arguments))
