"""How worker processes are launched, whatever the current folder and TMPDIR hold.

`multiprocessing` has no public way to give its helpers an import path, or to place and renew the fork server's
socket. All our use of its private names is here.
"""

from __future__ import annotations

import atexit
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

_LONGEST_FOLDER = 75  # bytes; a socket's path may have 103 on macOS, and its name takes up to 20
_lock = threading.Lock()
_socket_folder: str | None = None


def _interpreter_arguments() -> list[str]:
    """What multiprocessing puts before its `-c CODE`, which alone would import from the current folder first.

    These run CODE with our own import path. Variables would not do, as a Python started with -E ignores them.
    """
    path = [os.fspath(entry) for entry in sys.path]
    prelude = f"import sys; sys.path[:] = {path!a}; del sys.argv[0]; exec(sys.argv.pop(1))"
    flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
    # After a forced end the tracker removes our semaphores, as it should, and need not say so.
    return [*flags, "-P", "-W", "ignore:resource_tracker", "-c", prelude]


def _is_ours(path: str | None) -> bool:
    """Once a clean-up has removed it, another user may take the name."""
    with suppress(OSError):
        return path is not None and os.lstat(path).st_uid == os.geteuid()
    return False


def remove_socket_folder() -> None:
    if _socket_folder is not None and _is_ours(_socket_folder):
        shutil.rmtree(_socket_folder, ignore_errors=True)


atexit.register(remove_socket_folder)


def _new_socket_folder() -> str | None:
    for parent in (None, "/tmp", "/var/tmp"):
        with suppress(OSError):
            folder = tempfile.mkdtemp(prefix="opsvc-", dir=parent)
            if len(os.fsencode(folder)) <= _LONGEST_FOLDER:
                return folder
            Path(folder).rmdir()
    return None


def _prepare_fork_server() -> bool:
    """Let go of a server whose socket was removed, and find a place for the next. False if there is none."""
    global _socket_folder
    server = import_module("multiprocessing.forkserver")._forkserver
    if server._forkserver_pid is not None and not _is_ours(server._forkserver_address):
        os.close(server._forkserver_alive_fd)  # it ends with the last of its workers, which work on meanwhile
        threading.Thread(target=os.waitpid, args=[server._forkserver_pid, 0], daemon=True).start()
        server._forkserver_pid = server._forkserver_alive_fd = server._forkserver_address = None
    if not _is_ours(_socket_folder):
        _socket_folder = _new_socket_folder()
        multiprocessing.current_process()._config["tempdir"] = _socket_folder  # type: ignore[attr-defined]
    if _socket_folder is not None:
        server.ensure_running()
    return _socket_folder is not None


class Launcher(multiprocessing.context.SpawnContext):
    """A context whose processes are forked from a server that has imported `preload` and nothing else.

    So a replacement is ready at once, and inherits none of our sockets and locks. Where there can be no such
    server, as on Windows, each process starts afresh.
    """

    def __init__(self, preload: str) -> None:
        vars(import_module("multiprocessing.util"))["_args_from_interpreter_flags"] = _interpreter_arguments
        if sys.platform != "win32":
            self.set_forkserver_preload([preload])

    def Process(self, **arguments: Any) -> Any:  # type: ignore[override]
        try:
            Path.cwd()
        except FileNotFoundError:  # multiprocessing starts nothing from a folder that was removed
            os.chdir(os.sep)
        with _lock:
            method = "forkserver" if sys.platform != "win32" and _prepare_fork_server() else "spawn"
        context: Any = multiprocessing.get_context(method)
        return context.Process(**arguments)
