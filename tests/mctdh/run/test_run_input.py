"""The .inp: its active modes, its overrides, and the files that it names."""

import numpy as np
import pytest

import opsvc
from tests.mctdh.test_reading import BASIS, A, B, C
from tests.support import close, op_text, read, refusal, section, warned


@pytest.mark.parametrize(
    ("kind", "body", "kept"),
    [
        ("SBASIS", "", "abc"),
        ("SBASIS", "multi-set", "abc"),
        ("SBASIS", "a = 2  c = 2", "ac"),
        ("SPF-BASIS", "a, b = 6, 4 c = id,1", "abc"),
        ("SBASIS", "packet=5, single-set\nb,\nc = (3)", "bc"),
        ("SBASIS", "multi-set a = 1, 1,\nb = 2, 2", "ab"),
        ("SBASIS", "!a != !2 b = 2", "b"),
        ("ML-BASIS", "0> 2 2\n 1> [a]\n 1> [ c ]", "ac"),
        ("MLBASIS", "0> 2\n1> [a b c]", "abc"),
    ],
)
def test_active_modes(kind, body, kept):
    sop = read(op_text("1 |1 1", "a b c"), BASIS + section(kind, body))
    assert "".join(mode.name for mode in sop.modes) == kept


@pytest.mark.parametrize(
    ("kind", "body"),
    [("SBASIS", "a = 2\nB = 2"), ("SBASIS", "a = 2\nb"), ("MLBASIS", "0> 2\n1> [a d]"), ("MLBASIS", "0> 2\n1> [a")],
)
def test_a_slip_among_the_active_modes_does_not_drop_one(kind, body):
    assert refusal(op_text("1 |1 1", "a b c"), BASIS + section(kind, body)).line == 8


def test_a_mode_without_a_basis_line_is_dropped_with_a_warning():
    op = op_text("1 |1 q\n1 |4 q", "a b c d")
    assert warned(read(op, BASIS), "no basis line for d", "1 term")
    assert len(read(op, BASIS, all_modes=True).modes) == len(read(op, BASIS, basis={"d": "el 2"}).modes) == 4


def test_an_inp_names_its_operator_and_its_files(tmp_path):
    (tmp_path / "ops").mkdir()
    (tmp_path / "ops/h.op").write_text(op_text("w |1 f\n1 |2&3 V", "a b c", "w = 1", "f = q\nV = srffile {v, oppath}"))
    (tmp_path / "ops/v.srf").write_text(
        op_text("k |1 q |2 g\nw |2 1", "c b", "k = 2\nw = 100", "g = q[1]") + "end-operator"
    )
    (tmp_path / "v.dat").write_text("7\n8\n")
    body = "opname = h oppath = ops\nalter-parameter\nw = 3*s\nend-alter-parameter\n"
    body += "alter-labels\nf = read1d{v.dat ascii}\nend-alter-labels"
    (tmp_path / "run.inp").write_text(
        section("RUN", "title = a cross-section") + section("PARAMETER", "s = 2") + section("OPERATOR", body) + BASIS
    )
    close(opsvc.load(tmp_path / "run.inp").to_dense(), np.diag(6 * (A + 6) + 2 * C * (B - 1) + 6))
    (tmp_path / "other.op").write_text(op_text("w |2 q", "a b c"))
    close(opsvc.load(tmp_path / "other.op", inp=tmp_path / "run.inp").to_dense(), np.diag(6 * B))


def test_an_operator_inside_the_inp():
    close(read(inp=BASIS + op_text("1 |2 q", "a b c") + "end-input").to_dense(), np.diag(B))
    assert "Give the .op" in str(refusal(inp=BASIS))


def test_the_input_file_of_a_run_directory_with_its_options():
    text = (
        section("OPERATOR", "opname = gone") + BASIS + "end-input\n\n -w -p w 2.0,mH\n\n### --- OPERATOR FILE --- ###\n"
    )
    close(read(text + op_text("w |1 q", "a b c", "w = 1") + "end-operator\n").to_dense(), np.diag(A / 500))


def test_sections_parked_after_the_end_are_not_read():
    sop = read(op_text("1 |1 q", "a b c"), BASIS + "end-input\n" + section("SBASIS", "a = 2"))
    assert len(sop.modes) == 3 and warned(sop, "after this end marker")


def test_a_surface_file_lies_beside_the_given_op_and_a_run_directory_below_its_files(tmp_path, monkeypatch):
    for folder in ("ops", "run"):
        (tmp_path / folder).mkdir()
    op = op_text("1 | V\n1 | f", "a", labels="V = srffile{s,oppath}\nf = read1d{~/v.dat ascii}")
    inp = section("OPERATOR", "parfile = p.par") + section("PBASIS", "a sin 2 1 2")
    files = {"ops/h.op": op, "ops/s.srf": op_text("w | q", "a"), "s.srf": op_text("1 | q", "a"), "v.dat": "1\n1"}
    for name, text in (files | {"h.inp": inp, "run/input": inp, "p.par": "w = 7\nend-parameter-file"}).items():
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("h.inp", "run/input"):
        close(opsvc.load(tmp_path / "ops/h.op", inp=tmp_path / name).to_dense(), np.diag([8, 15]))


@pytest.mark.parametrize(
    "more", [" PARAMETER-SECTION w=5 end-parameter-section", "\nend-input\n -w -D cross-section -p w 5.0"]
)
def test_overrides_in_unusual_places(more):
    assert read(op_text("w | q", "a b c", "w = 1"), BASIS.rstrip() + more).coefficients[0] == 5
