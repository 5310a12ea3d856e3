"""How worker processes are launched, whatever the current folder and TMPDIR hold.

`multiprocessing` starts its helpers as `python -c`, which imports from the current folder first: a user's `random.py`
beside the input would be run. And its fork server listens on a socket in TMPDIR, whose path may be too long for one,
or be cleaned up while the service runs.
"""

from __future__ import annotations

import atexit
import multiprocessing
import multiprocessing.util
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

_LONGEST_PARENT = 60  # bytes; a socket's path may have 103 on macOS, and its folder and name take up to 40
_lock = threading.RLock()
_socket_folder: str | None = None


@contextmanager
def _our_import_path() -> Iterator[None]:
    """A Python that is started meanwhile imports from where we do, and not from the current folder."""
    variables = {
        "PYTHONSAFEPATH": "1",
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        # After a forced end the tracker removes our semaphores, as it should, and need not say so.
        "PYTHONWARNINGS": ",".join([*sys.warnoptions, "ignore:resource_tracker"]),
    }
    with _lock:
        before = {name: os.environ[name] for name in variables if name in os.environ}
        os.environ.update(variables)
        try:
            yield
        finally:
            for name in variables:
                del os.environ[name]
            os.environ.update(before)


def _start_helper(module: str) -> None:
    """Have one of multiprocessing's helpers running: the fork server, or the tracker of semaphores."""
    with _our_import_path(), ExitStack() as stack:
        if sys.flags.ignore_environment:  # a helper inherits -E, so it starts where there is nothing to import
            stack.enter_context(chdir(stack.enter_context(tempfile.TemporaryDirectory())))
        import_module(f"multiprocessing.{module}").ensure_running()


def _is_ours(path: str) -> bool:
    """Once a clean-up has removed it, another user may take the name."""
    with suppress(OSError):
        return os.lstat(path).st_uid == os.geteuid()
    return False


def remove_socket_folder() -> None:
    """For a forced end; at any other, multiprocessing removes it."""
    if _socket_folder is not None and _is_ours(_socket_folder):
        shutil.rmtree(_socket_folder, ignore_errors=True)


@atexit.register
def _restore_socket_folder() -> None:
    """At exit, some Pythons print a traceback if they cannot remove it because a clean-up has."""
    if _socket_folder is not None:
        with suppress(OSError):
            Path(_socket_folder).mkdir(0o700)


def _new_socket_folder() -> str | None:
    """multiprocessing makes its folder once, wherever `tempfile` then points."""
    usual = tempfile.tempdir
    for parent in (os.environ.get("TMPDIR", "/tmp"), "/tmp", "/var/tmp"):
        if Path(parent).is_absolute() and len(os.fsencode(parent)) <= _LONGEST_PARENT and os.access(parent, os.W_OK):
            tempfile.tempdir = parent
            try:
                with suppress(OSError):
                    return multiprocessing.util.get_temp_dir()
            finally:
                tempfile.tempdir = usual
    return None


def _has_fork_server() -> bool:
    """Starts it if need be. False where there is no place for its socket, and after a clean-up has taken that."""
    global _socket_folder
    if sys.platform == "win32":
        return False
    if _socket_folder is None:
        _socket_folder = _new_socket_folder()
    if _socket_folder is None or not _is_ours(_socket_folder):
        return False
    _start_helper("forkserver")
    return any(Path(_socket_folder).iterdir())


class _FreshProcess(multiprocessing.context.SpawnProcess):
    def start(self) -> None:
        with _our_import_path():
            super().start()


class Launcher(multiprocessing.context.SpawnContext):
    """A context whose processes are forked from a server that has imported `preload` and nothing else.

    So a replacement is ready at once, and inherits none of our sockets and locks. Without such a server, as on
    Windows, each process starts afresh.
    """

    def __init__(self, preload: str) -> None:
        if sys.platform != "win32":
            _leave_removed_folder()
            _start_helper("resource_tracker")
            # With -E the server does not learn our import path, and might preload another copy of the package.
            self.set_forkserver_preload([] if sys.flags.ignore_environment else [preload])

    def Process(self, **arguments: Any) -> Any:  # type: ignore[override]
        _leave_removed_folder()
        with _lock:
            if not _has_fork_server():
                return _FreshProcess(**arguments)
        context: Any = multiprocessing.get_context("forkserver")
        return context.Process(**arguments)


def _leave_removed_folder() -> None:
    """multiprocessing starts nothing from a folder that was removed."""
    try:
        Path.cwd()
    except FileNotFoundError:
        os.chdir(os.sep)
