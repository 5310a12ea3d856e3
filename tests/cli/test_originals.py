"""No command destroys its input, nor does `save`."""

import os
import shutil
import subprocess

import pytest

import opsvc
from tests.support import COMMAND, SAMPLES, invoke, op_text, run, section

ORIGINAL = (SAMPLES / "pyrazine4.op").read_bytes()


@pytest.mark.parametrize("output", ["mine.op", "./sub/../mine.op", "link.op", "linked-folder/mine.op"])
def test_the_original_is_kept_under_a_free_name(output, tmp_path):
    shutil.copy(SAMPLES / "pyrazine4.op", tmp_path / "mine.op")
    (tmp_path / "sub").mkdir()
    (tmp_path / "link.op").symlink_to("mine.op")
    (tmp_path / "linked-folder").symlink_to(".")
    (tmp_path / "mine.original.op").write_text("taken")
    done = invoke("convert", "mine.op", "-o", output, "--max-terms", 20, cwd=tmp_path)
    assert done.returncode == 0
    assert "mine.original-2.op" in done.stderr
    assert (tmp_path / "mine.original-2.op").read_bytes() == ORIGINAL
    assert (tmp_path / "mine.original.op").read_text() == "taken"
    assert len(opsvc.load(tmp_path / "mine.op").terms) <= 20


def test_a_hard_link_and_standard_input_count(tmp_path):
    (tmp_path / "a.op").write_bytes(ORIGINAL)
    os.link(tmp_path / "a.op", tmp_path / "b.op")
    assert "b.original.op" in invoke("convert", "a.op", "-o", "b.op", cwd=tmp_path).stderr
    with (tmp_path / "a.op").open() as stream:
        subprocess.run(
            [*COMMAND, "convert", "-", "-o", "a.op"], stdin=stream, cwd=tmp_path, capture_output=True, check=True
        )
    assert (tmp_path / "a.original.op").read_bytes() == ORIGINAL


def test_the_files_that_an_input_names_are_kept(tmp_path):
    texts = {
        "h.op": op_text("2 |1 v^2", labels="v = read1d{h.1.dat ascii}"),
        "h.1.dat": "1\n2\n3\n",
        "run.inp": section("OPERATOR", "opname = h") + section("PRIMITIVE-BASIS", "x sin 3 0 1"),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    assert invoke("convert", "run.inp", "-o", "h.op", cwd=tmp_path).returncode == 0
    assert (tmp_path / "h.original.op").read_text() == texts["h.op"]
    assert (tmp_path / "h.1.original.dat").read_text() == texts["h.1.dat"]
    basis = (tmp_path / "h.basis.inp").read_text()
    assert (
        invoke(
            "convert", "h.op", "--inp", "h.basis.inp", "--basis", "x=sin 3 0 2", "-o", "h.op", cwd=tmp_path
        ).returncode
        == 0
    )
    assert (tmp_path / "h.basis.original.inp").read_text() == basis


def test_a_document_is_kept_but_an_earlier_result_is_not(tmp_path):
    for _ in range(2):
        invoke("convert", SAMPLES / "pyrazine4.op", "-o", "h.json", "--points", 3, cwd=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["h.json"]
    invoke("smi", "h.json", "-o", "h.json", cwd=tmp_path)
    assert isinstance(opsvc.load(tmp_path / "h.original.json"), opsvc.SOP)


@pytest.mark.slow
def test_a_batch_does_not_write_over_a_file_that_a_later_input_names(tmp_path):
    (tmp_path / "a.op").write_bytes(ORIGINAL)
    for name in "ab":
        (tmp_path / f"{name}.inp").write_text(section("OPERATOR", "opname = a"))
    assert run("convert", "a.inp", "b.inp", "--out-dir", ".", "--to", "op", cwd=tmp_path).returncode == 0
    assert (tmp_path / "a.op").read_bytes() == ORIGINAL
    assert (tmp_path / "a-2.op").exists()


@pytest.mark.parametrize(
    "derived",
    [
        lambda h: opsvc.prune(h, max_terms=20),
        lambda h: opsvc.compress(h).to_sop(),
        lambda h: opsvc.to_mpo(h).canonical(0),
    ],
    ids=["pruned", "natural", "mpo"],
)
def test_save_keeps_the_file_that_a_result_came_from(derived, tmp_path, monkeypatch):
    (tmp_path / "mine.op").write_bytes(ORIGINAL)
    (tmp_path / "sub").mkdir()
    monkeypatch.chdir(tmp_path)
    result = derived(opsvc.load("mine.op", points=3))
    monkeypatch.chdir("sub")
    with pytest.warns(opsvc.OpsvcWarning, match=r"the original is kept as \.\./mine\.original\.op"):
        opsvc.save(result, "../mine.op")
    assert (tmp_path / "mine.original.op").read_bytes() == ORIGINAL
    assert (tmp_path / "mine.op").read_bytes() != ORIGINAL


def test_save_keeps_side_files(tmp_path):
    (tmp_path / "h.op").write_text(op_text("2 |1 v^2", labels="v = read1d{h.1.dat ascii}"))
    (tmp_path / "h.1.dat").write_text("1\n2\n3\n")
    opsvc.save(opsvc.load(tmp_path / "h.op", basis={"x": "sin 3 0 1"}), tmp_path / "h.op")
    assert (tmp_path / "h.1.original.dat").read_text() == "1\n2\n3\n"


def test_save_keeps_neither_an_earlier_result_nor_an_unchanged_input(tmp_path):
    path = tmp_path / "h.json"
    for points in (3, 4):
        opsvc.save(opsvc.load(SAMPLES / "pyrazine4.op", points=points), path)
    stored = opsvc.load(path)
    opsvc.save(stored, path)
    assert list(tmp_path.iterdir()) == [path]
    opsvc.save(opsvc.compare(opsvc.load(SAMPLES / "pyrazine4.op", points=4), stored), path)
    assert isinstance(opsvc.load(tmp_path / "h.original.json"), opsvc.SOP)
