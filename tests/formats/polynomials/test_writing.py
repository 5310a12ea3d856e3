"""Operators written for other programs, and other programs' files written as `.op`."""

import re
import subprocess

import numpy as np
import pytest

import opsvc
from benchmarks.harness import PEER_PYTHON
from opsvc import tasks
from opsvc.tasks.convert import ConvertOptions
from tests.formats.polynomials.examples import CM, TEXTS, read
from tests.support import SAMPLES, SHARED, close, invoke, need, op_text, shared, warned
from tests.support import read as read_op

TARGETS = ["mop", "sindo", "vhci", "qcmaquis"]
OSCILLATOR = "0.01 |1 KE\n0.005 |1 q^2\n"
ONE_SURFACE = dict.fromkeys(["mop", "sindo", "vhci"], "one electronic state")
# Every other model fits every format.
REFUSALS = {
    "butatriene18-linear": ONE_SURFACE,
    "pyrazine24": ONE_SURFACE,
    "ethylene12": {"sindo": "four indices"},
    "oxazole18": {"qcmaquis": "degree 6"},
}


def through(operator, to, folder, **options):
    opsvc.save(operator, folder / "written", to=to)
    return opsvc.load(folder / "written", **options)


def distance(first, second):
    """With the vibrations paired in their order."""
    names = ([m.name for m in operator.modes if m.kind == "grid"] for operator in (first, second))
    return opsvc.compare(first, second, match=dict(zip(*names))).distance


@pytest.mark.slow
@pytest.mark.parametrize("path", shared("models/*.op"))
def test_each_model_comes_back_from_each_format_that_holds_it(path, tmp_path):
    need(path.exists(), "the reference data in ../shared")
    source = opsvc.load(path, points=5)
    refusals = REFUSALS.get(path.stem, {})
    for to in TARGETS if len(source.terms) < 5000 else ["mop", "qcmaquis"]:
        if to in refusals:
            with pytest.raises(opsvc.InputError, match=rf"line \d+ .* does not fit .*{refusals[to]}"):
                opsvc.save(source, tmp_path / "written", to=to)
            continue
        opsvc.save(through(source, to, tmp_path, points=5), tmp_path / "back.op")
        assert distance(source, opsvc.load(tmp_path / "back.op", points=5)) < 1e-12


@pytest.mark.parametrize("to", TARGETS)
def test_masses_and_an_equilibrium_are_scaled_away(to, tmp_path):
    rows = "1 |1 KE\n0.2 |1 x^2\n-0.05 |1 x^3\n0.04 |1 x^4\n-0.0002 |2 dq^2\n0.1 |2 q^2\n0.02 |1 x |2 q^2"
    text = op_text(rows, "r y", "mass_r = 1800", "x = q[2.0]")
    source = read_op(text, basis={"r": "HO 25 2.0 0.015 1800", "y": "sin 45 -1.5 1.5"})
    back = through(source, to, tmp_path)
    close(opsvc.levels(back).levels, opsvc.levels(source).levels, 1e-9)


@pytest.mark.parametrize("make", [opsvc.to_mpo, lambda sop: opsvc.compress(sop, eps=0)])
def test_computed_operators_are_polynomials_again(make, tmp_path):
    source = read(TEXTS["vhci"], points=9)
    assert distance(source, through(make(source), "vhci", tmp_path, points=9)) < 1e-12


@pytest.mark.parametrize(
    ("to", "row", "reason"),
    [
        ("mop", "1 |1 cos", "no polynomial"),
        ("mop", "1 |1 1", "no constant"),
        ("mop", "1 |1 q |2 S1&2", "one electronic state"),
        ("mop", "1 |1 dq*q*dq", "no derivative"),
        ("sindo", "1e-30 |1 q^5", "four indices"),
        ("vhci", "1e-6 |1 q", "degrees 3 to 6"),
        ("vhci", "1 |1 q^7", "degrees 3 to 6"),
        ("qcmaquis", "1 |1 q^3 |2 S1&2", "degree 2"),
        ("qcmaquis", "I |1 q", "real"),
        ("qcmaquis", "1 |1 q^7", "degree 6"),
        ("qcmaquis", "1 |1 q*dq |2 S1&2", "sorts a row"),
        ("qcmaquis", "1 |1 dq*q |2 S1&2", "sorts a row"),
    ],
)
def test_the_first_row_that_does_not_fit_is_named(to, row, reason, tmp_path):
    operator = read_op(op_text(f"{OSCILLATOR}{row}\n1 |1 exp", "x el" if "S1" in row else "x"))
    with pytest.raises(opsvc.InputError, match=f"line 5 .*{reason}"):
        opsvc.save(operator, tmp_path / "h", to=to)
    assert not list(tmp_path.iterdir())


def test_what_a_format_implies_must_be_there(tmp_path):
    with pytest.raises(opsvc.InputError, match="no positive kinetic energy"):
        opsvc.save(read_op(op_text("1 | q^2")), tmp_path / "h.mop")
    with pytest.raises(opsvc.InputError, match="normal coordinates"):
        opsvc.save(read_op(op_text("1 | KE\n1 | q^2"), basis={"x": "rHO 5 0 1 1"}), tmp_path / "h.mop")


def test_a_double_well_is_scaled_by_its_quartic_term(tmp_path):
    text = op_text("1 | KE\n-0.02 | q^2\n0.02 | q^4", parameters="mass_x = 1800")
    source = read_op(text, basis={"x": "sin 80 -1.8 1.8"})
    back = through(source, "mop", tmp_path, points=31)
    assert opsvc.levels(back, count=2).levels * CM == pytest.approx(opsvc.levels(source, count=2).levels * CM, abs=0.01)


def test_walls_periods_and_far_wells_are_not_lost_in_silence(tmp_path):
    def exported(rows, basis):
        return tasks.perform(read_op(op_text(rows), basis={"x": basis}), ConvertOptions(to="mop"))

    walled = exported(OSCILLATOR, "sin 20 0 8")
    assert warned(walled, "walls") and walled.error.level_error is None
    assert warned(exported(OSCILLATOR + "-0.05 |1 q", "HO 9 5 1 1"), "near q = 5,")
    with pytest.raises(opsvc.InputError, match="no periods"):
        exported("1 | KE", "FFT 8 0 6")


def test_an_op_that_is_read_without_its_basis_names_it(tmp_path):
    opsvc.save(read(TEXTS["vhci"], points=4), tmp_path / "h.op")
    assert warned(opsvc.load(tmp_path / "h.op"), "--inp h.basis.inp")
    assert not opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp").warnings


def test_a_false_label_is_not_believed(tmp_path):
    source = read_op(op_text(OSCILLATOR + "1 | cos"))
    relabelled = opsvc.SOP(source.modes, source.factors, source.coefficients, source.terms, [["1", "KE", "q^2", "q^4"]])
    with pytest.raises(opsvc.InputError, match="no polynomial"):
        opsvc.save(relabelled, tmp_path / "h.mop")


@pytest.mark.parametrize("name", TEXTS)
def test_an_op_has_named_frequencies_plain_symbols_and_its_origin(name, tmp_path):
    source = read(TEXTS[name], points=4)
    opsvc.save(source, tmp_path / "h.op")
    text = (tmp_path / "h.op").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["h.basis.inp", "h.op"] and text.isascii()
    assert re.search(r"(?m)^w_Q\d +\|1 KE$", text) and "# From given, " in text and "Coriolis" in text
    assert name in ("sharc", "orca") or "w_Q1 = 1000.0, cm-1" in text
    close(opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp").to_dense(), source.to_dense(), 1e-15)


def test_the_command_writes_by_extension_or_by_name(tmp_path):
    sample = SAMPLES / "henon-heiles.op"
    source = opsvc.load(sample)
    for name, flags in (
        ("a.mop", []),
        ("b.inp", ["--to", "vhci"]),
        ("PES", ["--to", "qcmaquis"]),
        ("c.json", ["--to", "mop"]),
    ):
        assert invoke("convert", sample, "-o", name, *flags, cwd=tmp_path).returncode == 0
        assert distance(source, opsvc.load(tmp_path / name)) < 1e-14
    assert "--to" in invoke("convert", sample, "-o", "d.inp", cwd=tmp_path).stderr
    assert "does not fit" in invoke("convert", sample, "-o", "d.op", "--to", "vhci", cwd=tmp_path).stderr


def test_sindos_rows_come_back_as_it_wrote_them(tmp_path):
    path = SHARED / "formats/mop/sindo_h2o.mop"
    need(path.exists(), "the reference data in ../shared")
    operator = opsvc.load(path)
    opsvc.save(operator, tmp_path / "h.mop", to="sindo")
    ours, theirs = ([line.split() for line in file.read_text().splitlines()] for file in (tmp_path / "h.mop", path))
    assert (ours[0], ours[4]) == (theirs[0], theirs[4]) and not warned(operator, "dipole")
    rows = [{tuple(sorted(row[1:])): float(row[0]) for row in lines[5:]} for lines in (ours, theirs)]
    assert rows[0] == pytest.approx(rows[1], rel=1e-15)
    close(np.array(ours[1:4], dtype=float), np.array(theirs[1:4], dtype=float), 1e-15)


# Renormalizer's reader of .mop is a part of one of its tests, which is stopped once it has its solution.
RENORMALIZER = """
import sys, types
import numpy as np
np.product = np.prod
sys.modules.setdefault("pytest", types.ModuleType("pytest"))
from renormalizer.vibration.tests import test_vscf
solve = test_vscf.Vscf.kernel
def solve_and_stop(solver):
    solve(solver)
    print(repr(float(solver.e[0][0])))
    sys.exit()
test_vscf.cur_dir, test_vscf.Vscf.kernel = ".", solve_and_stop
test_vscf.test_1mr()
"""


@pytest.mark.slow
def test_renormalizer_reads_a_written_mop(tmp_path):
    need(PEER_PYTHON.exists(), "the peers' environment (make peers)")
    rows = "1 |1 KE\n0.2 |1 q^2\n-0.05 |1 q^3\n0.04 |1 q^4\n0.01 |2 KE\n0.005 |2 q^2\n1e-5 |2 q^6"
    source = read_op(op_text(rows, "Q0 Q1", "mass_Q0 = 1800"), basis={"Q0": "HO 25 0 0.015 1800"})
    opsvc.save(source, tmp_path / "prop_no_1.mop")
    np.save(tmp_path / "w0.npy", [0.015, 0.01])
    done = subprocess.run([PEER_PYTHON, "-c", RENORMALIZER], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(opsvc.levels(source).levels[0], abs=1e-9)
