import csv
import json
import os
import pty
import select
import signal
import subprocess
import sys

import numpy as np
import pytest

import opsvc
from tests.servers import endless
from tests.support import COMMAND, SAMPLES, close, invoke, op_text, run

PYRAZINE = SAMPLES / "pyrazine4.op"


def test_summaries():
    assert "v10a  el" in run("smi", PYRAZINE).stdout.split("Strongest pairs:")[1]
    done = invoke("compress", PYRAZINE, "--max-rank", 2)
    assert all(words in done.stdout for words in ("2 of 441", "measured", "bound", "Error in the lowest level", "cm⁻¹"))
    assert "assumed" in done.stderr and "assumed" not in done.stdout
    assert "1 electronic), 28 terms, Hermitian" in invoke("inspect", "-", stdin=PYRAZINE.read_text()).stdout


@pytest.mark.slow
def test_the_same_file_gives_the_same_document(tmp_path):
    printed = [
        run("compress", SAMPLES / "pyrazine24.op", "--json", "-o", tmp_path / "h.json", PYTHONHASHSEED=seed).stdout
        for seed in "12"
    ]
    assert printed[0] == printed[1] == (tmp_path / "h.json").read_text()


def test_an_smi_as_csv_and_npy(tmp_path):
    names = ["=1+1", "@a,b", '[red]"x']
    text = op_text("1 |1 q |2 q\n2 |2 q^2 |3 q", " ".join(names))
    for name in ("m.csv", "m.npy"):
        done = invoke("smi", "-", "-o", tmp_path / name, stdin=text)
    assert '[red]"x' in done.stdout
    head, *rows = csv.reader((tmp_path / "m.csv").read_text().splitlines())
    assert head == ["mode", "'=1+1", "'@a,b", names[2]] == ["mode", *(row[0] for row in rows)]
    assert np.array([row[1:] for row in rows], dtype=float).tolist() == np.load(tmp_path / "m.npy").tolist()


@pytest.mark.slow
def test_a_chain_of_conversions(tmp_path):
    steps = [
        [SAMPLES / "henon-heiles.op", "--points", 3, "-o", "a.json"],
        ["a.json", "--to", "mpo", "-o", "b.json"],
        ["b.json", "-o", "c.npz"],
        ["c.npz", "-o", "d.json"],
        ["d.json", "-o", "e f.op"],
    ]
    for step in steps:
        assert invoke("convert", *step, cwd=tmp_path).returncode == 0
    assert [json.loads((tmp_path / f"{name}.json").read_text())["format"] for name in "abd"] == [
        "opsvc.sop",
        "opsvc.mpo",
        "opsvc.mpo",
    ]
    close(
        opsvc.load(tmp_path / "e f.op", inp=tmp_path / "e f.basis.inp").to_dense(),
        opsvc.load(tmp_path / "a.json").to_dense(),
    )


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["smi", "bad.op"], 1, "bad.op:3:3: error: the parameter 'w'"),
        (["smi", "zero.op"], 1, "zero.op: error: the operator is zero"),
        (["smi", "gone.op"], 1, "gone.op: error: cannot read"),
        (["smi", "."], 1, "holds neither 'input' nor 'oper'"),
        (["smi", "out.json"], 1, "not valid JSON"),
        (["smi", PYRAZINE, "--plot", "gone/a.png"], 1, "folder does not exist"),
        (["smi", PYRAZINE, "--plot", "a.png", "--omit", "e1"], 2, "no mode 'e1'"),
        (["smi", PYRAZINE, "--dt", "0.2"], 2, "cannot apply"),
        (["smi", PYRAZINE, "--of", "all"], 2, "'corrected'"),
        (["compress", PYRAZINE, "--eps", "nan"], 2, "eps cannot be"),
        (["compress", PYRAZINE, "--weight", "0"], 2, "weight cannot be"),
        (["compress", PYRAZINE, "-p", "delta"], 2, "NAME=VALUE"),
        (["convert", PYRAZINE, "--max-bond", "3"], 2, "for MPOs"),
        (["convert", PYRAZINE, "--to", "mpo", "--max-terms", "3"], 2, "cannot apply"),
        (["convert", PYRAZINE, "--weight", "0.3"], 2, "cannot apply"),
        (["convert", PYRAZINE, "--to", "npz"], 2, "does not fit"),
        (["smi", PYRAZINE, PYRAZINE], 2, "--out-dir"),
    ],
)
def test_a_failure_is_one_message_and_leaves_the_files_alone(tmp_path, arguments, status, words):
    files = {"bad.op": op_text("2*w | q"), "zero.op": op_text("0 | q"), "out.json": "old"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = invoke(*arguments, "-o", "out.json", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("error:")) == (status, "", 1)
    assert words in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_samples_are_written_but_never_over_other_files(tmp_path):
    assert invoke("samples", tmp_path / "new").returncode == invoke("samples", tmp_path / "new").returncode == 0
    assert (tmp_path / "new/pyrazine4.op").read_text() == PYRAZINE.read_text()
    (tmp_path / "new/toy-lvc.op").write_text("mine")
    assert (invoke("samples", tmp_path / "new").returncode, (tmp_path / "new/toy-lvc.op").read_text()) == (1, "mine")


@pytest.mark.slow
def test_a_batch_goes_on_past_a_bad_file_and_overwrites_no_namesake(tmp_path):
    for folder, rows in (("a", "1 | q"), ("b", "2 | q"), ("c", "w | q"), ("d", "3 | q")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "h.op").write_text(op_text(rows))
    done = run("convert", *(f"{folder}/h.op" for folder in "abcd"), "--to", "op", "--out-dir", "a", cwd=tmp_path)
    assert (done.returncode, "c/h.op:3:1: error" in done.stderr, "1 of 4 files failed" in done.stderr) == (
        1,
        True,
        True,
    )
    assert [opsvc.load(tmp_path / f"a/{stem}.op").coefficients[0] for stem in ("h", "h-2", "h-3", "h-5")] == [
        1,
        1,
        2,
        3,
    ]
    assert "b/h.op -> a/h-3.op" in done.stdout


def packages_loaded_by(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0
    return {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_the_help_loads_neither_scipy_nor_the_parser():
    assert packages_loaded_by("--help") & {"scipy", "lark", "typer"} == {"typer"}


def test_smi_loads_nothing_heavy():
    loaded = packages_loaded_by("smi", PYRAZINE)
    assert "numpy" in loaded
    assert not loaded & {"fastapi", "matplotlib", "distributed", "dask", "httpx", "pebble"}


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_alone_and_ctrl_c_leaves_no_file(tmp_path, terminal):
    (tmp_path / "h.op").write_text(endless()["op"])
    ours, theirs = pty.openpty() if terminal else os.pipe()
    command = [*COMMAND, "smi", "h.op", "-o", "out.json"]
    with subprocess.Popen(command, stderr=theirs, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}) as process:
        shown = b""
        while b"%" not in shown and select.select([ours], [], [], 30 if terminal else 3)[0]:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 130
    os.close(ours)
    os.close(theirs)
    assert b"%" in shown if terminal else shown == b""
    assert [path.name for path in tmp_path.iterdir()] == ["h.op"]
