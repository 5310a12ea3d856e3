import pytest

import opsvc
from opsvc.base import progress
from opsvc.client import remote as remote_module
from opsvc.formats.documents.encoding import encode
from tests.mctdh.binary.writing import joined, natpot
from tests.mctdh.mutation import FILES, INP, OP
from tests.servers import free_port, slow
from tests.support import SAMPLES, close, op_text, run

pytestmark = pytest.mark.slow


@pytest.fixture
def client(server):
    with opsvc.Client(server.url) as connected:
        yield connected


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("inspect", {}),
        ("compress", {"max_rank": 2}),
        ("smi", {"of": "propagator"}),
        ("to_mpo", {"max_bond": 2}),
        ("to_mpo", {"order": ["el", "v1", "v6a", "v9a", "v10a"]}),
        ("prune", {"max_terms": 15}),
        ("levels", {"count": 2}),
        ("layout", {"weight": 0.5}),
        ("spectrum", {"state": 2, "until": 5}),
    ],
)
def test_the_same_calls_give_the_same_results(client, name, options):
    path = SAMPLES / "pyrazine4.op"
    sop = opsvc.load(path, points=5)
    local = getattr(opsvc, name)(sop, **options)
    remote = getattr(client, name)(path, points=5, **options)
    assert type(remote) is type(local) is type(built := getattr(client, name)(sop, **options))
    assert encode(remote) == encode(local)
    assert name == "inspect" or encode(built) == encode(local)


def test_save_keeps_the_file_that_the_client_sent(client, tmp_path):
    path, original = tmp_path / "h.op", (SAMPLES / "pyrazine4.op").read_bytes()
    path.write_bytes(original)
    opsvc.save(client.prune(client.load(path, points=3), max_terms=15), path)
    assert (tmp_path / "h.original.op").read_bytes() == original


def test_two_natpots_keep_their_folders_on_the_way(client, tmp_path):
    wanted = 0
    for seed, folder in enumerate("ab"):
        records, potential = natpot({"x": (3, 0, 1), "y": (3, 0, 1)}, [["x"], ["y"]], 0, [0, 2], seed=seed)
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "natpot").write_bytes(joined(records))
        wanted = wanted + potential.ravel()
    (tmp_path / "h.op").write_text(op_text("1 | V\n1 | W", "x y", labels="V = natpot{a}\nW = natpot{./b}"))
    close(client.load(tmp_path / "h.op", basis={"*": "sin 3 0 1"}).to_dense().diagonal(), wanted)


def test_side_files_are_gathered_from_disk(client, server, tmp_path):
    for name, text in (FILES | {"h.op": OP, "run.inp": INP}).items():
        (tmp_path / name).write_text(text)
    wanted = opsvc.load(tmp_path / "run.inp", params={"c": "2,eV"}, time=3)
    assert (client.load(tmp_path / "run.inp", params={"c": "2,eV"}, time=3).to_dense() == wanted.to_dense()).all()
    for folder, where in (("here", []), ("there", ["--server", server.url])):
        assert (
            run("convert", tmp_path / "run.inp", "--to", "op", "--out-dir", tmp_path / folder, *where).returncode == 0
        )
    here, there = (
        {path.name: path.read_text() for path in (tmp_path / folder).iterdir()} for folder in ("here", "there")
    )
    assert here == there and len(here) > 3


def test_errors_are_our_own_with_their_lines(client, server, tmp_path):
    path = tmp_path / "bad.op"
    path.write_text(op_text("1 | q\n2*w | q"))
    with pytest.raises(opsvc.InputError) as remote:
        client.smi(path)
    assert (remote.value.file, remote.value.line, remote.value.column) == (str(path), 4, 3)
    assert run("smi", path, "--server", server.url).stderr == run("smi", path).stderr
    with pytest.raises(opsvc.LimitError):
        client.smi(SAMPLES / "pyrazine4.op", basis={"v1": "HO 99999 0 1"})
    lost = opsvc.Client(f"127.0.0.1:{free_port()}", patience=0)
    with lost, pytest.raises(opsvc.OpsvcError, match="cannot be reached"):
        lost.smi(path)


def test_long_work_becomes_a_job_with_progress(client, server, tmp_path, monkeypatch):
    monkeypatch.setattr(remote_module, "_DIRECT_SECONDS", 0.2)
    (tmp_path / "h.op").write_text(slow()["op"])
    stages, stored = set(), server.figure('opsvc_jobs{status="done"}')
    with progress.listening(lambda stage, _: stages.add(stage)):
        assert len(client.smi(tmp_path / "h.op", points=16).modes) == 12
    assert "2-SRDMs" in stages
    assert server.figure('opsvc_jobs{status="done"}') == stored


def test_several_files_on_a_server(server, tmp_path):
    done = run(
        "smi",
        SAMPLES / "pyrazine4.op",
        tmp_path / "gone.op",
        SAMPLES / "toy-lvc.op",
        "--out-dir",
        tmp_path,
        "--server",
        server.url,
    )
    assert (done.returncode, sorted(path.name for path in tmp_path.iterdir())) == (
        1,
        ["pyrazine4.json", "toy-lvc.json"],
    )
