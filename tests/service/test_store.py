"""The job store's SQL, and the names that it gives to faults."""

import re
import sqlite3
from contextlib import closing

import pytest

import opsvc
from opsvc.service.store import NoSuchJobError, Store
from tests.servers import Server, until
from tests.service.test_full_disk import ANSWER, ORDER, SMALL
from tests.service.test_routes import problem

# With these words, the store's statements have run on SQLite 3.26.0. Try a new one there before you add it.
OLD_SQL = """AND BEGIN BY COMMIT CREATE DEFAULT DELETE EXTRA FROM GROUP INDEX INSERT INTEGER INTO IS KEY LIMIT NOT NULL
ON OR ORDER PRAGMA PRIMARY REAL SELECT SET TABLE TEXT UPDATE VALUES WHERE count total synchronous user_version"""


def test_the_statements_keep_to_sqlite_3_26(tmp_path, monkeypatch):
    statements, connect = [], sqlite3.connect

    def traced(*arguments, **named):
        db = connect(*arguments, **named)
        db.set_trace_callback(statements.append)
        return db

    monkeypatch.setattr(sqlite3, "connect", traced)
    with closing(Store(tmp_path, 10**6, 0)) as store:
        job = store.add(ORDER)
        assert store.claim() == store.get(job.id)
        store.put_back(job.id, died=True)
        store.finish(store.claim(), ANSWER)
        assert store.counts() == {"done": 1}
        store.expire()
        assert store.counts() == {}
        names = {"jobs", "by_status", *vars(job)}
    words = set(re.findall(r"\b[A-Za-z_]\w*|->", re.sub(r"'[^']*'", "", " ".join(statements))))
    assert words - names == set(OLD_SQL.split())


@pytest.mark.slow
def test_another_fault_is_not_called_a_full_disk(tmp_path):
    with Server(tmp_path) as server, closing(sqlite3.connect(tmp_path / "store/jobs.sqlite")) as db:
        refuse = "CREATE TRIGGER fault BEFORE {} ON jobs BEGIN SELECT RAISE(ABORT, 'out of order'); END"
        db.execute(refuse.format("UPDATE"))
        job = server.submit("/v1/smi", SMALL)
        stage = "Waiting, because the job store failed (out of order)"
        until(lambda: server.http.get(job).json()["progress"]["stage"] == stage, "the cause", 10)
        db.execute("DROP TRIGGER fault")
        server.reaches(job, "done")
        for change, send in [
            ("INSERT", lambda: server.http.post("/v1/smi", json=SMALL, headers={"Prefer": "respond-async"})),
            ("DELETE", lambda: server.http.delete(job)),
        ]:
            db.execute(refuse.format(change))
            problem(answer := send(), 500, "internal")
            assert "out of order" in answer.text and "full" not in answer.text
            db.execute("DROP TRIGGER fault")
        assert server.http.get(f"{job}/result").status_code == 200
        next(tmp_path.glob("store/*.result")).unlink()
        problem(answer := server.http.get(f"{job}/result"), 500, "internal")
        assert "No such file" in answer.text


def test_a_job_that_is_deleted_while_it_is_read_is_not_found(tmp_path):
    with closing(Store(tmp_path, 10**6, 100)) as store:
        job = store.add(ORDER)
        store.finish(store.claim(), ANSWER)
        record = store.get(job.id)
        store.remove(job.id)
        with pytest.raises(NoSuchJobError):
            store.answer(record)


def test_a_damaged_store_is_called_damaged(tmp_path):
    (tmp_path / "jobs.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(opsvc.OpsvcError, match="is damaged"):
        Store(tmp_path, 1, 1)
