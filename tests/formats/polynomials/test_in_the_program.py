"""Files as SINDO, VHCI and QCMaquis take them, worked out here from those programs' own conventions."""

import itertools
import math
import re
from functools import reduce

import numpy as np
import pytest

import opsvc
from opsvc import tasks
from opsvc.tasks.convert import CONVERT, ConvertOptions
from tests.formats.polynomials.examples import CM, TEXTS, read
from tests.support import SHARED, need, op_text, warned
from tests.support import read as read_op

LOWER = np.diag(np.sqrt(np.arange(1, 30)), 1)
Q, D = (LOWER + LOWER.T) / 2**0.5, (LOWER - LOWER.T) / 2**0.5


def exported(operator, to):
    return tasks.perform(operator, ConvertOptions(to=to))


def in_cm(rows, modes, **options):
    return read_op(op_text(re.sub(r"(?m)^(\S+)", r"\1*cm", rows), modes, "cm = 1.0, cm-1"), **options)


def levels(operator, count=3):
    return np.linalg.eigvalsh(operator.to_dense())[:count] * CM


def vibronic_levels(text, size=24):
    """Of a file with one mode and two states: `EL_ST a b` is |b⟩⟨a|."""
    total = 0
    for first, *words in map(str.split, text.splitlines()):
        if first == "EL_ST":
            states = np.outer(np.eye(2)[int(words[1])], np.eye(2)[int(words[0])])
        else:
            mode = reduce(np.matmul, [{"1": Q, "-1": D, "0": np.eye(30)}[word] for word in words])
            total = total + float(first) * np.kron(mode[:size, :size], states)
    return np.linalg.eigvalsh(total)[:3]


def test_a_derivative_coupling_keeps_its_sign_in_qcmaquis():
    rows = (
        "800 |1 KE\n400 |1 q^2\n600 |2 S2&2\n280 |1 q |2 S1&2\n220 |1 q |2 S1&1\n170 |1 dq |2 Z1&2\n-170 |1 dq |2 Z2&1"
    )
    source = in_cm(rows, "a el")
    written = exported(source, "qcmaquis")
    assert vibronic_levels(written.text) == pytest.approx(levels(source), abs=1e-6)
    assert levels(read(written.text)) == pytest.approx(levels(source), abs=1e-6)
    other_sign = in_cm(rows.replace("\n170", "\n+170").replace("-170", "170").replace("+170", "-170"), "a el")
    assert abs(levels(other_sign) - levels(source)).max() > 10
    assert "L = 3\n" in written.main_input and "vibronic_num_elestates = 2\n" in written.main_input


def test_a_vibronic_row_of_a_coordinate_and_its_derivative_is_refused():
    with pytest.raises(opsvc.InputError, match="sorts the indices") as refusal:
        read(TEXTS["vibronic"] + "3 1 -1\n")
    assert refusal.value.line == TEXTS["vibronic"].count("\n") + 1


def test_internal_coordinates_count_two_momenta_in_both_orders():
    text = "225 1 1 0\n-225 -1 -1 0\n350 2 2 0\n-350 -2 -2 0\n-40 -1 -2 0\n"
    for name, coupling in (("qcmaquis", 80), ("qcmaquis-internal", 160)):
        frequencies = np.sqrt(np.linalg.eigvals(np.array([[900, coupling], [coupling, 1400]]) @ np.diag([900, 1400])))
        operator = read(text, format=name)
        assert levels(operator) == pytest.approx(frequencies.sum() / 2 + np.r_[0, np.sort(frequencies)], abs=1e-6)
        assert warned(operator, "--format qcmaquis-internal") == (name == "qcmaquis")
    # With a coordinate between them, the row is Hermitian only together with its other order.
    assert opsvc.inspect(read(text + "5 -1 1 -2\n", format="qcmaquis-internal", points=5)).hermitian
    assert not opsvc.inspect(read(text + "5 -1 1 -2\n", points=5)).hermitian


def test_a_constant_is_left_out_of_a_watson_file_and_named():
    source = in_cm("800 |1 KE\n400 |1 q^2\n5 |1 q^4\n-321.5 |1 1", "a")
    written = exported(source, "qcmaquis")
    assert levels(read(written.text)) == pytest.approx(levels(source) + 321.5, abs=1e-6)
    assert warned(written, "constant of -321.5 cm⁻¹") and written.error.level_error * CM == pytest.approx(321.5)
    assert all(any(map(int, row.split()[1:])) for row in written.text.splitlines())


@pytest.mark.parametrize("dialect", ["sindo", "midas"])
def test_modes_without_a_row_are_frozen(dialect):
    texts = {
        "sindo": f"SCALING FREQUENCIES N_FRQS=3\n{100 / CM}\n{900 / CM}\n{50 / CM}\nDALTON_FOR_MIDAS\n"
        f"{450 / CM} 2 2\n0.0 3\n",
        "midas": f"#0MidasOperator\n#1ModeNames\nQ1 Q2 Q3\n#1ScaleFactors\n0.01 {(900 / CM) ** 0.5} 0.01\n"
        f"#1OperatorTerms\n{450 / CM} Q^2(Q2)\n#0MidasOperatorEnd\n",
    }
    operator = read(texts[dialect])
    assert [mode.name for mode in operator.modes] == ["Q2"] and warned(operator, "Q1, Q3", "frozen")
    assert levels(operator) == pytest.approx([450, 1350, 2250])


def test_a_free_mode_is_not_written_where_it_would_be_frozen():
    with pytest.raises(opsvc.InputError, match="'b' has no potential"):
        exported(in_cm("800 |1 KE\n400 |1 q^2\n30 |2 KE", "a b"), "sindo")


def test_sindo_keeps_the_last_of_two_rows():
    head = f"SCALING FREQUENCIES N_FRQS=2\n{1000 / CM}\n{1000 / CM}\nDALTON_FOR_MIDAS\n{500 / CM} 1 1\n{500 / CM} 2 2\n"
    operator = read(head + f"{300 / CM} 1 2\n{190 / CM} 2 1\n")
    assert np.diff(levels(operator))[0] == pytest.approx(1000 * (1 - 0.19) ** 0.5)
    assert warned(operator, "line 8", "takes the place of line 7")


def test_sindo_is_told_how_many_modes_a_row_couples():
    rows = "".join(f"{500 * k} |{k} KE\n{250 * k} |{k} q^2\n" for k in range(1, 5))
    four, two = (exported(in_cm(rows + row, "a b c d"), "sindo") for row in ("9 |1 q |2 q |3 q |4 q", "9 |1 q^3 |2 q"))
    assert warned(four, "MR=4") and not warned(two, "MR=")
    assert " MR=4 " in four.main_input and " MR=2 " in two.main_input
    assert "Nat=4" in four.main_input and "omega= 500.0000, 1000.0000, 1500.0000, 2000.0000, /" in four.main_input
    assert "  &vib Nfree=4 MR=4 vmaxAll=10 vscf=.t. vci=.t. /" in list(CONVERT.summary(four))


def vhci_levels(text):
    """A plain VCI with the file's own settings."""
    words = text.split("\n", 1)[1].split()
    cutoff, count, quanta, modes = float(words[1]), int(words[3]), int(words[9]), int(words[11])
    frequencies, limits = np.array(words[12 : 12 + 3 * modes], dtype=float).reshape(-1, 3).T[1:]
    states = np.array([s for s in itertools.product(*(range(int(n) + 1) for n in limits)) if sum(s) <= quanta])
    assert cutoff == 0 and 0 < count < len(states)
    matrix = np.diag((states + 0.5) @ frequencies)
    for row in text.split("Force_constants:")[1].splitlines()[1:]:
        *indices, value = row.split()[1:]
        powers = [indices.count(str(mode)) for mode in range(modes)]
        factors = [np.linalg.matrix_power(Q, p)[np.ix_(n, n)] / math.factorial(p) for p, n in zip(powers, states.T)]
        matrix += float(value) * np.prod(factors, axis=0)
    return np.linalg.eigvalsh(matrix)[:count]


WITH_A_HOLE = """1500 |1 KE\n750 |1 q^2\n3700 |2 KE\n1850 |2 q^2
-290 |2 q^3\n95 |1 q^2 |2 q\n-140 |1 q^2 |2 q^2\n30 |2 q^4"""


@pytest.mark.parametrize("points", [None, 11])
def test_the_settings_for_vhci_give_the_levels_of_the_well(points):
    assert levels(in_cm(WITH_A_HOLE, "a b"))[0] < -10_000
    found = vhci_levels(exported(in_cm(WITH_A_HOLE, "a b", points=points), "vhci").text)
    assert found[:3] == pytest.approx(levels(in_cm(WITH_A_HOLE, "a b", points=11)), abs=0.1)


def test_vhci_is_asked_for_fewer_levels_than_it_has_states():
    assert len(vhci_levels(exported(in_cm(WITH_A_HOLE, "a b", points=2), "vhci").text)) == 3


def test_terms_at_rounding_size_do_not_keep_a_file_from_vhci():
    source = read(TEXTS["sindo"] + f"{0.004 / CM} 1\n1e-19 2\n{-0.002 / CM} 1 2\n", points=9)
    written = exported(source, "vhci")
    assert warned(written, "3 linear or bilinear terms of up to 0.004 cm⁻¹")
    moved = abs(levels(read(written.text, points=9)) - levels(source))[0]
    assert moved < written.error.level_error * CM < 0.004


def test_sindos_own_water_goes_to_vhci_but_not_a_field_with_a_real_gradient():
    folder = SHARED / "formats/mop"
    need(folder.exists(), "the reference data in ../shared")
    assert exported(opsvc.load(folder / "sindo_h2o.mop"), "vhci").error.level_error * CM < 0.01
    with pytest.raises(opsvc.InputError, match=r"line 35 .*degrees 3 to 6"):  # 2 cm⁻¹
        exported(opsvc.load(folder / "sindo_ethylene.mop"), "vhci")


@pytest.mark.parametrize("name", ["sindo", "vhci", "watson", "vibronic"])
def test_a_remark_that_the_program_does_not_allow_is_named_by_its_line(name):
    lines = TEXTS[name].splitlines(keepends=True)
    for place in (len(lines) - 1, 1 if name != "vhci" else 3, *([0] if name != "vhci" else [])):
        with pytest.raises(opsvc.InputError, match="# a remark") as refusal:
            read("".join([*lines[:place], "# a remark\n", *lines[place:]]))
        assert refusal.value.line == place + 1
