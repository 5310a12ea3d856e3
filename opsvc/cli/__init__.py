"""The command line."""

import gc
import io
import os
import signal
import sys


def main() -> None:
    # Until there is something to tidy up, Ctrl-C just ends the process, imports included.
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    # The engine brings its own threads, and starting BLAS's would only cost time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and large files make millions of objects and no cycles, so frequent collections find nothing.
    gc.set_threshold(500_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    from opsvc.cli.commands import app

    gc.freeze()  # nor need the collection at the exit visit the modules
    app(prog_name="opsvc")
