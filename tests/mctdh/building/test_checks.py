import pytest

import opsvc
from tests.support import SAMPLES, op_text, read, section, warned

SOUND = "1 |1 KE\n1 |1 q^2"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (op_text(SOUND + "\n1 |1 dq"), ["not Hermitian", "line 5"]),
        (op_text(SOUND + "\nw | q", parameters="w = 1\nw = 2"), ["line 9", "'w' is defined twice", "line 8"]),
        (op_text(SOUND, parameters="v = 1\nw = 2"), ["2 unused parameters: v, w"]),
        (op_text(SOUND + "\n1 |2 q", "x y"), ["no kinetic energy acts on y"]),
        (op_text(SOUND, parameters="mass_X = 5"), ["takes mass 1", "mass_X is not used"]),
        (op_text(SOUND + "\n1e-3 | q\n1E-3 | q\n1D-3 | q"), ["line 5", "exponent", "(3 such cases)"]),
        (op_text(SOUND + "\n1" + " " * 250 + "| q"), ["line 5", "longer than 240"]),
        (op_text(SOUND, labels="CAP_X = CAP[1,1,2]"), ["adds no term", "Did you mean 'x'"]),
        (op_text(SOUND) + "0.5 | q^4\n", ["line 6", "outside every section"]),
        (op_text(SOUND + "\nw | q", parameters="w = v\nv = 1"), ["before its definition"]),
    ],
)
def test_inspect_reports(text, words):
    found = opsvc.inspect(read(text))
    assert warned(found, *words)
    assert len(found.warnings) <= 3


def test_what_is_in_order_is_not_reported():
    text = op_text(SOUND + "\nw | q", parameters="w = 1\nw = 1.0\nmu = 2\nsize = 4\nmass_x = 3")
    text += "HAMILTONIAN-SECTION_dipole\nmodes | x\nmu | q\nend-hamiltonian-section\n"
    inp = section("PBASIS", "x HO size 0 1 3") + section("OPERATOR", "alter-parameters\nmu = 5\nend-alter-parameters")
    found = opsvc.inspect(read(text, inp))
    assert (found.warnings, found.operators, found.terms, found.hermitian) == ((), ("system", "dipole"), 3, True)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.op")), ids=lambda path: path.stem)
def test_the_samples_warn_of_their_basis_alone(path):
    with pytest.warns(opsvc.OpsvcWarning, match="assumed") as caught:
        found = opsvc.inspect(opsvc.load(path))
    assert len(caught) == len(found.warnings) == 1
