"""What `inspect` finds in an .inp that would stop a run."""

import pytest

import opsvc
from tests.support import op_text, read, section, warned

OP = op_text("1 |1 KE\n1 |2 KE\n1 |3 KE\n1 |1 q^2\n2 |1 q |2 q", "x y z") + (
    "HAMILTONIAN-SECTION_pos\nmodes | x\n1 | q\nend-hamiltonian-section\n"
)
BASES = section("PRIMITIVE-BASIS", "x sin 4 -1 1\ny HO 3 0 1 1\nz FFT 8 2pi")
TREE = "0> {} 2\n1> {} 2\n2> [x]\n2> [y]\n1> [z]"


def start(x=0.0, z=1.0, more=""):
    return section("INIT_WF", f"build\nx gauss {x} 0 1\ny HO 0 0 1\nz gauss {z} 0 1\nend-build\n{more}")


def tree(node=2, leaf=2):
    return section("ML-BASIS", TREE.format(node, leaf))


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        (*(section("SPF-BASIS", f"x = {n} y = 3 z = 2") for n in (4, 5)), "5 functions are asked for x, whose basis"),
        (*(section("SPF-BASIS", f"x, y = 2, {n}\nz = 2") for n in (12, 13)), "for x, y, whose basis has only 12"),
        (tree(leaf=4), tree(leaf=5), ".inp line 9: 5 functions are asked for x"),
        (tree(node=4), tree(node=5), "whose children span only 4"),
        (*(tree() + section("INTEGRATOR", scheme) for scheme in ("VMF\n!CMF", "CMF/var = 0.5, 1d-5")), "only with VMF"),
        (*(section("RUN", f"auto expect = real-only, System, {n}") for n in ("pos", "poss")), "operator 'poss'"),
        (*(section("INIT_WF", f"file = old\noperate = {n}") for n in ("pos", "mu")), "operate names the operator 'mu'"),
        (start(x=1.0, z=-1.0), start(x=2.5), "'x' is centred at 2.5, outside its grid from -1 to 1"),
        (*(section("ALLOC", f"maxkoe={n}") for n in (5, 4)), "maxkoe is 4, and needs at least 5"),
        (*(section("ALLOC", f"maxhop = {n}") for n in (20, 1)), "maxhop is 1"),
        (*(section("ALLOC", f"maxfac = {n}") for n in (20, 3)), "maxfac is 3"),
    ],
)
def test_a_slip_is_named_and_its_correction_is_not(right, wrong, words):
    passed, caught = (opsvc.inspect(read(OP, BASES + text)) for text in (right, wrong))
    assert warned(caught, words)
    assert len(caught.warnings) == len(passed.warnings) + 1
    assert all("no start state" in text for text in passed.warnings)


@pytest.mark.parametrize(
    "text",
    [
        section("RUN", "exact") + section("SPF-BASIS", "x = 9 y = 9 z = 9"),
        section("SPF-BASIS", "x = 2 y = 2 z = 2") + section("INTEGRATOR", "CMF = 1, 1d-5"),
    ],
)
def test_what_a_run_allows_is_no_slip(text):
    assert not opsvc.inspect(read(OP, BASES + text)).warnings
