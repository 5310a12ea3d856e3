"""The job store: `jobs.sqlite` and, for each job, `ID.request` until it ends and `ID.result` after.

A file is on disk before the row that refers to it, so a crash or a full disk leaves at worst a file
without a row, which the next start removes. The schema's version is SQLite's `user_version`.
"""

from __future__ import annotations

import os
import re
import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from opsvc.errors import LimitError, OpsvcError
from opsvc.formats.jobs import Status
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
_JOB_FILE = re.compile(r"([0-9a-f]{32})\.(request|result|progress|draft)")
_ALWAYS_STORED = 100_000  # bytes: a store that is full must still be able to say so of a job


class StoreFullError(LimitError):
    """The store has reached its stated size."""


class DiskError(OpsvcError):
    """The disk is full or failing, which may pass."""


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


class Store:
    """Its methods block, and may be called from any thread."""

    def __init__(self, folder: Path, size: int, keep_seconds: float) -> None:
        self.folder, self.size, self.keep_seconds = folder, size, keep_seconds
        self._lock, self._reserved = threading.RLock(), 0
        self._owner = FileLock(folder / "jobs.lock", thread_local=False)
        hint = "Give this service a folder of its own with OPSVC_DATA_DIR."
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._owner.acquire(timeout=1)
            self._db = sqlite3.connect(folder / "jobs.sqlite", check_same_thread=False, isolation_level=None)
            self._open()
        except Timeout:
            raise OpsvcError(f"another opsvc service is using the job store in {folder}", hint=hint) from None
        except (OSError, sqlite3.Error) as error:
            raise OpsvcError(f"cannot open the job store in {folder}: {error}", hint=hint) from None

    def _open(self) -> None:
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > SCHEMA_VERSION:
            self.close()
            raise OpsvcError(f"the job store in {self.folder} has schema version {version}, and needs a newer opsvc")
        self._db.execute("PRAGMA synchronous = EXTRA")
        if version == 0:
            self._db.executescript(_SCHEMA)
        status = dict(self._db.execute("SELECT id, status FROM jobs").fetchall())
        for path in self.folder.iterdir():
            if found := _JOB_FILE.fullmatch(path.name):
                job, kind = found.groups()
                needed = {"queued": "request", "running": "request", "done": "result", "failed": "result"}
                if kind != needed.get(status.get(job, "")):
                    path.unlink()
        self._db.execute("UPDATE jobs SET status = 'queued' WHERE status = 'running'")

    def close(self) -> None:
        with self._lock:
            self._db.close()
            self._owner.release()

    def path(self, job: str, kind: str) -> Path:
        return self.folder / f"{job}.{kind}"

    @contextmanager
    def _disk(self, *undo: Path) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            for path in undo:
                with suppress(OSError):
                    path.unlink(missing_ok=True)
            reason = error.strerror if isinstance(error, OSError) else error
            raise DiskError(f"the job store's disk is full or failing ({reason})", hint="Try again later.") from None

    def _run(self, statement: str, *values: object) -> list[tuple[object, ...]]:
        with self._lock, self._disk():
            return self._db.execute(statement, values).fetchall()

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
        with self._disk(path), self._room(size):
            self._write(path, order.body)
            columns = "id, command, content_type, plain, created, size"
            values = job, order.command, order.content_type, order.plain, time.time(), size
            with self._lock:
                rows = self._db.execute(f"INSERT INTO jobs ({columns}) VALUES (?,?,?,?,?,?) RETURNING *", values)
                return Record(*rows.fetchall()[0])

    def _record(self, statement: str, *values: object) -> Record | None:
        with self._lock, self._disk():
            rows = self._db.execute(statement, values).fetchall()
        return Record(*rows[0]) if rows else None

    def get(self, job: str) -> Record | None:
        oldest = time.time() - self.keep_seconds
        return self._record("SELECT * FROM jobs WHERE id = ? AND (finished IS NULL OR finished > ?)", job, oldest)

    def counts(self) -> dict[str, int]:
        with self._lock, self._disk():
            return dict(self._db.execute("SELECT status, count(*) FROM jobs GROUP BY status").fetchall())

    def claim(self) -> Record | None:
        """The job that has waited longest, now marked as running."""
        oldest = "SELECT id FROM jobs WHERE status = 'queued' ORDER BY created LIMIT 1"
        return self._record(
            f"UPDATE jobs SET status = 'running', starts = starts + 1 WHERE id = ({oldest}) RETURNING *"
        )

    def put_back(self, job: str, *, died: bool) -> None:
        """Queue a job again. A run that ended for no fault of the job's does not count against it."""
        changes = "status = 'queued', starts = starts - 1, deaths = deaths + ?"
        self._run(f"UPDATE jobs SET {changes} WHERE id = ? AND status = 'running'", died, job)

    def order(self, record: Record) -> Order:
        with self._disk():
            return Order(
                record.command, record.content_type, bool(record.plain), self.path(record.id, "request").read_bytes()
            )

    def answer(self, record: Record) -> Answer:
        with self._disk():
            return Answer(record.answer_status, record.answer_type, self.path(record.id, "result").read_bytes())

    def finish(self, record: Record, answer: Answer) -> None:
        path, size = self.path(record.id, "result"), len(answer.body)
        with self._disk(path), self._room(size, record.size, needed=answer.status == 200 or size > _ALWAYS_STORED):
            self._write(path, answer.body)
            with self._lock:
                statement = (
                    "UPDATE jobs SET (status, finished, size, answer_status, answer_type) = (?,?,?,?,?) WHERE id = ?"
                )
                values = (
                    "done" if answer.status == 200 else "failed",
                    time.time(),
                    size,
                    answer.status,
                    answer.media_type,
                    record.id,
                )
                exists = self._db.execute(statement, values).rowcount
        self._unlink(record.id, "request", "progress", "draft", *([] if exists else ["result"]))

    def _unlink(self, job: str, *kinds: str) -> None:
        for kind in kinds:
            with suppress(OSError):
                self.path(job, kind).unlink()

    def remove(self, job: str) -> None:
        try:
            self._run("DELETE FROM jobs WHERE id = ?", job)
        except DiskError:  # on a full disk, even a deletion needs the room that the files give up
            self._unlink(job, "request", "result")
            self._run("DELETE FROM jobs WHERE id = ?", job)
        self._unlink(job, "request", "result", "progress", "draft")

    def expire(self) -> None:
        for (job,) in self._run("SELECT id FROM jobs WHERE finished <= ?", time.time() - self.keep_seconds):
            self.remove(str(job))
