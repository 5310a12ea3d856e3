"""The job store: `jobs.sqlite` and, for each job, `ID.request` until it ends and `ID.result` after.

A file is on disk before the row that refers to it, so a crash or a full disk leaves at worst a file
without a row, which the next start removes. The schema's version is SQLite's `user_version`, and no statement
needs more than SQLite 3.26.

On a full disk even a deletion needs room, for SQLite's journal. `jobs.spare` holds some back, and is given up
only to end, requeue or delete a job. Where that is not enough, a start or a deletion takes effect all the same,
and its rows are changed later; until then an empty `ID.deleted` stands for the deletion.
"""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock, Timeout

from opsvc.errors import LimitError, OpsvcError
from opsvc.formats.documents.jobs import Status
from opsvc.workers.orders import Answer, Order

SCHEMA_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    command TEXT NOT NULL,
    content_type TEXT NOT NULL,
    plain INTEGER NOT NULL,
    status TEXT NOT NULL DEFAULT 'queued',
    starts INTEGER NOT NULL DEFAULT 0,
    deaths INTEGER NOT NULL DEFAULT 0,
    created REAL NOT NULL,
    finished REAL,
    size INTEGER NOT NULL,
    answer_status INTEGER,
    answer_type TEXT
);
CREATE INDEX by_status ON jobs (status, created);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_JOB_FILE = re.compile(r"([0-9a-f]{32})\.(request|result|progress|draft|deleted)")
_ALWAYS_STORED = 100_000  # bytes: a store that is full must still be able to say so of a job
_SPARE_BYTES = 256 * 1024  # such an answer, and a journal


class StoreFullError(LimitError):
    """The store has reached its stated size."""


class StoreError(OpsvcError):
    """The store cannot be read or written, which may pass."""


class DiskFullError(StoreError):
    """The disk has no room, or the user's quota is used up."""


class NoSuchJobError(OpsvcError):
    """The job was removed while it was being read."""


@dataclass(frozen=True)
class Record:
    """`starts` counts the runs that were begun, and `deaths` those on which the worker died."""

    id: str
    command: str
    content_type: str
    plain: bool
    status: Status
    starts: int
    deaths: int
    created: float
    finished: float | None
    size: int
    answer_status: int
    answer_type: str


def _is_full_disk(error: Exception, folder: Path) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN):  # its words for a quota or a lack of inodes, too
        try:
            with tempfile.TemporaryFile(dir=folder) as trial:
                trial.write(os.urandom(_SPARE_BYTES))
        except OSError as refusal:
            return _is_full_disk(refusal, folder)
    return code == sqlite3.SQLITE_FULL


def _hint_for_opening(error: Exception, folder: Path) -> str:
    if _is_full_disk(error, folder):
        return "Make room on that disk, or choose another with OPSVC_DATA_DIR."
    if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return "jobs.sqlite is damaged. Restore it, or start an empty store elsewhere with OPSVC_DATA_DIR."
    return "The service must be able to write there. OPSVC_DATA_DIR chooses the folder."


class Store:
    """Its methods block, and may be called from any thread."""

    def __init__(self, folder: Path, size: int, keep_seconds: float) -> None:
        self.folder, self.size, self.keep_seconds = folder, size, keep_seconds
        self._lock, self._reserved = threading.RLock(), 0
        self._owner = FileLock(folder / "jobs.lock", thread_local=False)
        self._spare = folder / "jobs.spare"
        self._deleted: set[str] = set()  # jobs that are gone, but whose rows are still there
        self._has_stale_runs = False  # rows still say that an earlier service runs them
        try:
            with ExitStack() as undo:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                undo.enter_context(self._owner.acquire(timeout=1))
                self._db = sqlite3.connect(folder / "jobs.sqlite", check_same_thread=False, isolation_level=None)
                undo.callback(self._db.close)
                self._open()
                undo.pop_all()
        except Timeout:
            hint = "Give this service a folder of its own with OPSVC_DATA_DIR."
            raise OpsvcError(f"another opsvc service is using the job store in {folder}", hint=hint) from None
        except (OSError, sqlite3.Error) as error:
            hint = _hint_for_opening(error, folder)
            raise OpsvcError(f"cannot open the job store in {folder}: {error}", hint=hint) from None

    def _open(self) -> None:
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > SCHEMA_VERSION:
            raise OpsvcError(f"the job store in {self.folder} has schema version {version}, and needs a newer opsvc")
        self._db.execute("PRAGMA synchronous = EXTRA")
        if version == 0:
            self._db.executescript(_SCHEMA)
        status = dict(self._db.execute("SELECT id, status FROM jobs").fetchall())
        for path in self.folder.iterdir():
            if job_file := _JOB_FILE.fullmatch(path.name):
                job, kind = job_file.groups()
                needed = {"queued": "request", "running": "request", "done": "result", "failed": "result"}
                if kind == "deleted":
                    self._deleted.add(job)
                elif kind != needed.get(status.get(job, "")) or self.path(job, "deleted").exists():
                    path.unlink()
        self._has_stale_runs = True
        try:
            self._with_spare(self._catch_up)
        except (OSError, sqlite3.Error) as error:
            if not _is_full_disk(error, self.folder):
                raise

    def close(self) -> None:
        with self._lock:
            self._db.close()
            self._owner.release()

    def path(self, job: str, kind: str) -> Path:
        return self.folder / f"{job}.{kind}"

    @contextmanager
    def _faults(self, *undo: Path) -> Iterator[None]:
        """Name each failure for what it is, and remove the files that it leaves half made."""
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            is_full = _is_full_disk(error, self.folder)
            for path in undo:
                with suppress(OSError):
                    path.unlink(missing_ok=True)
            reason = error.strerror if isinstance(error, OSError) else error
            if is_full:
                hint = "Delete finished jobs, or make room on that disk, and send the job again."
                raise DiskFullError(f"the job store's disk is full ({reason})", hint=hint) from None
            raise StoreError(f"the job store failed ({reason})", hint="Tell whoever runs the service.") from None

    def _fill_spare(self) -> None:
        with self._spare.open("ab") as stream:
            stream.write(os.urandom(max(0, _SPARE_BYTES - stream.tell())))  # zeros might be compressed away

    def _with_spare(self, change: Callable[[], object]) -> None:
        """Make a change; on a full disk, try it once more in the room that was held back."""
        with self._lock:
            try:
                change()
            except (OSError, sqlite3.Error) as error:
                if not _is_full_disk(error, self.folder):
                    raise
                self._spare.unlink(missing_ok=True)
                change()
            finally:
                with suppress(OSError):
                    self._fill_spare()

    def _catch_up(self) -> None:
        """Change the rows that a full disk left behind."""
        for job in list(self._deleted):
            self._db.execute("DELETE FROM jobs WHERE id = ?", [job])
            self._deleted.remove(job)
            self._unlink(job, "deleted")
        if self._has_stale_runs:
            self._db.execute("UPDATE jobs SET status = 'queued' WHERE status = 'running'")
            self._has_stale_runs = False

    def _select(self, condition: str, *values: object) -> list[Record]:
        with self._lock, self._faults():
            rows = self._db.execute(f"SELECT * FROM jobs WHERE {condition}", values).fetchall()
            return [Record(*row) for row in rows if row[0] not in self._deleted]

    def free_bytes(self) -> int:
        with self._faults():
            return shutil.disk_usage(self.folder).free

    @contextmanager
    def _room(self, size: int, freed: int = 0, *, needed: bool = True) -> Iterator[None]:
        with self._lock:
            used = self._db.execute("SELECT total(size) FROM jobs").fetchone()[0] + self._reserved - freed
            if needed and used + size > self.size:
                hint = "Delete finished jobs, or wait until they expire."
                raise StoreFullError(f"the job store is full: it holds at most {self.size:,} bytes", hint=hint)
            self._reserved += size
        try:
            yield
        finally:
            with self._lock:
                self._reserved -= size

    def _write(self, path: Path, content: bytes) -> None:
        with path.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if os.name == "posix":
            folder = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def add(self, order: Order) -> Record:
        job, size = secrets.token_hex(16), len(order.body)
        path = self.path(job, "request")
        with self._faults(path), self._room(size):
            self._write(path, order.body)
            columns = "id, command, content_type, plain, created, size"
            values = job, order.command, order.content_type, order.plain, time.time(), size
            with self._lock:
                self._fill_spare()
                self._db.execute(f"INSERT INTO jobs ({columns}) VALUES (?,?,?,?,?,?)", values)
                return self._select("id = ?", job)[0]

    def get(self, job: str) -> Record | None:
        records = self._select("id = ? AND (finished IS NULL OR finished > ?)", job, time.time() - self.keep_seconds)
        return records[0] if records else None

    def counts(self) -> dict[str, int]:
        with self._lock, self._faults():
            return dict(self._db.execute("SELECT status, count(*) FROM jobs GROUP BY status").fetchall())

    def claim(self) -> Record | None:
        """The job that has waited longest, now marked as running. None starts on a disk that has only the spare."""
        with self._lock, self._faults():
            self._with_spare(self._catch_up)
            if not (oldest := self._select("status = 'queued' ORDER BY created LIMIT 1")):
                return None
            self._fill_spare()
            self._db.execute("UPDATE jobs SET status = 'running', starts = starts + 1 WHERE id = ?", [oldest[0].id])
            return replace(oldest[0], status="running", starts=oldest[0].starts + 1)

    def put_back(self, job: str, *, died: bool) -> None:
        """Queue a job again. A run that ended for no fault of the job's does not count against it."""
        changes = "status = 'queued', starts = starts - 1, deaths = deaths + ?"
        statement = f"UPDATE jobs SET {changes} WHERE id = ? AND status = 'running'"
        with self._faults():
            self._with_spare(lambda: self._db.execute(statement, (died, job)))

    def _read(self, job: str, kind: str) -> bytes:
        with self._faults():
            try:
                return self.path(job, kind).read_bytes()
            except FileNotFoundError:
                if self.get(job) is None:
                    raise NoSuchJobError("there is no such job", hint="It has just expired, or been deleted.") from None
                raise

    def order(self, record: Record) -> Order:
        return Order(record.command, record.content_type, bool(record.plain), self._read(record.id, "request"))

    def answer(self, record: Record) -> Answer:
        return Answer(record.answer_status, record.answer_type, self._read(record.id, "result"))

    def finish(self, record: Record, answer: Answer) -> None:
        path, size = self.path(record.id, "result"), len(answer.body)
        status = "done" if answer.status == 200 else "failed"
        is_short_failure = status == "failed" and size <= _ALWAYS_STORED
        changes = "status = ?, finished = ?, size = ?, answer_status = ?, answer_type = ?"

        def commit() -> None:
            if is_short_failure:
                self._write(path, answer.body)
            values = status, time.time(), size, answer.status, answer.media_type, record.id
            changed = self._db.execute(f"UPDATE jobs SET {changes} WHERE id = ?", values).rowcount
            is_gone = not changed or record.id in self._deleted
            self._unlink(record.id, "request", "progress", "draft")
            if is_gone:
                self._unlink(record.id, "result")

        with self._faults(path), self._room(size, record.size, needed=not is_short_failure):
            if not is_short_failure:
                self._write(path, answer.body)
                with self._lock:
                    self._fill_spare()
            self._with_spare(commit)

    def _unlink(self, job: str, *kinds: str) -> None:
        for kind in kinds:
            with suppress(OSError):
                self.path(job, kind).unlink()

    def remove(self, job: str) -> None:
        """Either the job is gone, or this fails and it is whole."""
        with self._lock:
            try:
                with self._faults():
                    self._with_spare(lambda: self._db.execute("DELETE FROM jobs WHERE id = ?", [job]))
            except DiskFullError:
                with self._faults():
                    self.path(job, "deleted").touch()
                self._deleted.add(job)
            self._unlink(job, "request", "result", "progress", "draft")
            with suppress(OSError, sqlite3.Error):
                self._with_spare(self._catch_up)

    def expire(self) -> None:
        for record in self._select("finished <= ?", time.time() - self.keep_seconds):
            self.remove(record.id)
        with self._faults():
            self._with_spare(self._catch_up)
