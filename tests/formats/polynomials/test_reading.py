"""Small files against matrices built by hand; their faults; and the ways that people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc import tasks
from opsvc.tasks.convert import ConvertOptions
from tests.base.text.test_saved_forms import FORMS
from tests.formats.polynomials.examples import CM, TEXTS, V0, check, orca_text, read
from tests.support import close, op_text, warned

POINTS = 5
FORCE_FIELDS = ["gaussian", "sindo", "midas", "vhci", "watson"]


def oscillator_and_q():
    """n + ½ and q on the DVR grid, from the ladder operator."""
    ladder = np.diag(np.sqrt(np.arange(1, POINTS)), 1)
    points, vectors = np.linalg.eigh((ladder + ladder.T) / 2**0.5)
    vectors *= np.sign(vectors[0])
    return vectors.T @ np.diag(np.arange(POINTS) + 0.5) @ vectors, np.diag(points)


@pytest.mark.parametrize("name", FORCE_FIELDS)
def test_each_format_gives_the_same_force_field(name):
    (number, q), one = oscillator_and_q(), np.eye(POINTS)
    wanted = 1000 * np.kron(number, one) + 2000 * np.kron(one, number) + np.kron(q @ q, 30 * q + 2 * q @ q)
    operator = read(TEXTS[name], points=POINTS)
    close(operator.to_dense() * CM, wanted)
    assert [mode.name for mode in operator.modes] == ["Q1", "Q2"] and warned(operator, "Coriolis")


def test_vibronic_rows_have_no_root_of_two_and_no_mirror():
    number, q = oscillator_and_q()
    wanted = np.kron(1000 * number, np.eye(2)) + np.kron(np.eye(POINTS), np.diag([0, 90]))
    close(read(TEXTS["vibronic"], points=POINTS).to_dense() * CM, wanted + np.kron(7 * q, [[0, 1], [1, 0]]))
    one_sided = TEXTS["vibronic"].removesuffix("EL_ST 1 0\n7 0 1\n")
    close(read(one_sided, points=POINTS).to_dense() * CM, wanted + np.kron(7 * q, [[0, 0], [1, 0]]))


def test_factors_on_one_mode_keep_their_order():
    plain, first, second = (read(TEXTS["watson"] + row, points=9) for row in ("", "1 1 -1 0 0\n", "1 -1 1 0 0\n"))
    ground = np.linalg.eigh(plain.to_dense())[1][:, 0]
    assert ground @ (second.to_dense() - first.to_dense()) @ ground * CM == pytest.approx(2)  # 2·[d/dq, q]


def test_every_block_of_a_template():
    (number, q), one = oscillator_and_q(), np.eye(POINTS)

    def on(row, column, value=1):
        matrix = np.zeros((4, 4), dtype=complex)
        matrix[row, column], matrix[column, row] = value, np.conj(value)
        return matrix

    doublet = on(2, 2) + on(3, 3)
    parts = [
        (0.01 * number, one, np.eye(4)),
        (one, 0.02 * number, np.eye(4)),
        (one, one, on(1, 1, 0.1) + 0.2 * doublet + on(0, 1, 0.003) + on(0, 3, 1e-4j)),
        (q, one, 0.004 * doublet + on(0, 2, 0.006j)),
        (one, q, on(0, 1, 0.005)),
        (q, q, on(1, 1, 0.007)),
    ]
    operator = read(TEXTS["sharc"], points=POINTS)
    close(operator.to_dense(), sum(np.kron(np.kron(a, b), c) for a, b, c in parts))
    assert [mode.name for mode in operator.modes] == ["Q5", "Q6", "el"] and warned(operator, "gamma", "SHARC 3")
    close(read(TEXTS["sharc"], points=1, operator="DMX").to_dense(), on(0, 1, 2))
    assert opsvc.inspect(operator).operators == ("system", "DMX")


def test_another_grid_gives_the_same_levels():
    default, other = (read(TEXTS["vhci"], **more) for more in ({}, {"basis": {"Q*": "sin 41 -8 8"}}))
    close(opsvc.levels(other, count=3).levels, opsvc.levels(default, count=3).levels, 1e-9)
    with pytest.raises(opsvc.InputError, match="does not fit mode 'el'"):
        read(TEXTS["sharc"], basis={"*": "HO 4 0 1 1"})
    with pytest.raises(opsvc.InputError, match="params cannot apply"):
        read(TEXTS["vhci"], params={"w": 1})


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("gaussian", "1 1 1000.", "1 1 -1000.", "imaginary"),
        ("gaussian", "60.00000   1.00000   0.10000", "60.00000   1.00000   0.10000   Im.Val.", "imaginary"),
        ("gaussian", "  2 1 1 60", "# checked\n  2 1 1 60", "no '#' remarks"),
        ("orca", " 1 1 1 12.0", "# checked\n 1 1 1 12.0", "a remark cannot stand"),
        ("orca", " 1 1 1 12.000000000000", " 1 1 1 12.0 # checked", "a remark cannot stand"),
        ("orca", "in Angstroem", "in Bohr", "heading is not as ORCA writes it"),
        ("sharc", "2 1 0.2", "# 2 1 0.3\n2 1 0.2", "no remark here"),
        ("sharc", "V.txt", "V.txt # ground state", "path of the V0 file"),
        ("gaussian", "2 1 1 60", "3 1 1 60", "mode 3 is not in the table"),
        ("gaussian", "2 1 1 60.00000", "2 1 1 ********", "a row of the table"),
        ("gaussian", "1 over 4", "2 over 4", "has 1 rows"),
        ("gaussian", "2 over 3", "2 over 6", "not those of all modes"),
        ("gaussian", "The 2 Active", "The 1 Active", "not all modes are active"),
        ("sindo", " 1 2 1", " 1 3 1", "'3' cannot be a mode"),
        ("midas", "Q(Q2)", "Q(Q7)", "no mode 'Q7'"),
        ("midas", "Q(Q2)", "(DDQ)(Q2)", "DDQ is not read"),
        ("midas", "Q(Q2)", "Q^999999(Q2)", "degree"),
        ("midas", "#1 ScaleFactors", "#1 Functions", "Functions is not read"),
        ("vhci", "3 0 1 0 60", "3 0 2 0 60", "'2' cannot be a mode"),
        ("vhci", "1 1 8", "1 1 8e999", "beyond double precision"),
        ("watson", "0.5 1 2 1 2", "0.5 1 2 1", "each must have 4"),
        ("sharc", "2 1 0.2", "1 2 0.2", "repeats line 6"),
        ("sharc", "1 1 2 0.003", "1 2 1 0.003", "below the diagonal"),
        ("sharc", "2 1 5 0.004", "2 2 5 0.004", "'2' cannot be a state"),
        ("sharc", "1 1 2 6 0.005", "1 2 2 6 0.005", "with itself"),
        ("sharc", "gamma", "delta", "one of the keywords"),
        ("sharc", "V.txt", "W.txt", "'W.txt' with the frequencies is not there"),
        ("orca", "SkipModes = 0", "SkipModes = 2", "skipped"),
        ("orca", "Semi-quartic[i][j][k][k]", "Quartic[i][j][k][l]", "not known"),
    ],
)
def test_a_fault_is_refused_in_its_line(name, old, new, cause):
    text = TEXTS[name]
    with pytest.raises(opsvc.InputError if cause != "degree" else opsvc.LimitError, match=cause) as caught:
        read(text.replace(old, new))
    assert (caught.value.file, caught.value.line) == ("given", 1 + text.count("\n", 0, text.index(old)))


def test_rows_that_may_be_excitonic_need_the_format_named():
    text = "103 1 1\n-103 -1 -1\n"
    with pytest.raises(opsvc.InputError, match="excitonic"):
        read(text)
    assert opsvc.levels(read(text, format="qcmaquis")).levels[0] * CM == pytest.approx(206)


def test_rows_of_different_blocks_add_up():
    plain, diagonal = (read(TEXTS["sharc"].replace("1 1 2 0.003", row), points=1) for row in ("1 2 2 0", "1 2 2 0.003"))
    close(diagonal.to_dense() - plain.to_dense(), np.diag([0, 0.003, 0, 0]))


def test_a_rigid_motion_that_is_not_quite_zero():
    assert len(read(TEXTS["sharc"], V0.replace("-0.0", "-1e-8")).modes) == 3
    assert warned(read(TEXTS["sharc"], V0.replace("-0.0", "2e-6")), "rigid", "Q4")


def test_logs_of_other_jobs_say_what_is_missing():
    with pytest.raises(opsvc.InputError, match="lacks the keyword freq=anharmonic"):
        read(" Entering Gaussian System\n #p opt freq\n Normal termination\n")
    with pytest.raises(opsvc.InputError, match="more than one"):
        read(2 * TEXTS["gaussian"])


@pytest.mark.parametrize(
    ("opening", "cause"),
    [
        (" %chk=/anharm/a.chk\n ------\n # freq\n ------\n anharmonic water\n", "lacks the keyword"),
        (" # freq=noanharmonic\n", "lacks the keyword"),
        (" ------\n #p opt freq=(noraman,anh\n armonic)\n ------\n", "cut off"),
        (" ------\n # opt\n ------\n\n ------\n # freq=anharm\n ------\n", "cut off"),
    ],
)
def test_only_the_route_says_whether_the_job_was_anharmonic(opening, cause):
    with pytest.raises(opsvc.InputError, match=cause):
        read(f" Entering Gaussian System\n{opening} Frequencies -- 1600.0\n")


@pytest.mark.parametrize("height", [0, 0.002, 0.2])
def test_orca_loses_no_bend_of_a_nearly_linear_molecule(height):
    bends = 0.04 * np.kron(np.outer([-2, 1, 1], [-2, 1, 1]), np.diag([0, 1, 1]))
    with pytest.raises(opsvc.InputError, match="is linear"):
        read(orca_text([[0, 0, 0], [1.2, height, 0], [-1.2, height, 0]], (12, 16, 16), bends))


def test_orca_reads_a_wide_angle_and_warns_of_a_symmetric_top():
    assert len(read(orca_text([[0, 0, 0], [1.2, 0.2, 0], [-1.2, 0.2, 0]], (12, 16, 16))).modes) == 3
    pyramid = [[0, 0, 0.4], *([np.cos(turn), np.sin(turn), 0] for turn in np.arange(3) * 2 * np.pi / 3)]
    assert warned(read(orca_text(pyramid, (14, 1, 1, 1)), points=2), "may split")
    assert not warned(read(orca_text(pyramid, (14, 1, 2, 3)), points=2), "may split")


def test_a_gamma_in_both_triangles_counts_once():
    def with_gamma(*rows):
        return read(TEXTS["sharc"].replace("1\n1 2 2 5 6 0.007", "\n".join([str(len(rows)), *rows])), points=2)

    q = np.diag([-(0.5**0.5), 0.5**0.5])
    wanted = 0.007 * np.kron(np.kron(q, q), np.pad([[0, 1], [1, 0]], (0, 2)))
    close(with_gamma("1 1 2 5 6 0.007", "1 2 1 5 6 0.007").to_dense() - with_gamma().to_dense(), wanted)
    with pytest.raises(opsvc.InputError, match="another value"):
        with_gamma("1 1 2 5 6 0.007", "1 2 1 5 6 0.008")


@pytest.mark.parametrize(
    ("name", "old", "new", "is_warned"),
    [
        ("sharc", "0.004\n", "0.004 # was 0.009\n", False),
        ("sharc", "kappa\n", "# gradients\nkappa\n", True),
        ("sharc", "epsilon\n", "# energies\nepsilon # in hartree\n", True),
        ("orca", "# Cubic", "# checked\n# Cubic", False),
        ("orca", "SkipModes = 0", "SkipModes = 0 # all", False),
        ("gaussian", " The 2", "# checked\n The 2", False),
    ],
)
def test_a_remark_is_passed_over(name, old, new, is_warned):
    operator = read(TEXTS[name].replace(old, new), points=2)
    assert (operator.to_dense() == read(TEXTS[name], points=2).to_dense()).all()
    assert warned(operator, "line", "remark") == is_warned


def test_a_written_op_names_the_states_of_a_template():
    operator = read("V.txt\n1 1 2\nepsilon\n1\n3 2 0.1\n", points=2)
    text = tasks.perform(operator, ConvertOptions(to="op")).op
    assert all(f"S{k}&{k}" in text for k in (5, 7, 9))
    for line in ("1 is S0 (", "3 is D0 (number 1 of multiplicity 2) with M_S = 1/2.", "7 is T2 with M_S = 0."):
        assert f"# State {line}" in text


def test_a_comment_in_an_op_does_not_change_its_format():
    assert len(read("# From Gaussian, Inc. Modes: 3 0 1\n" + op_text("1 | q")).terms) == 1
    assert len(read(TEXTS["vhci"].replace("Comment:", "Comment: Gaussian, Inc.")).modes) == 2


@pytest.mark.parametrize("name", ["gaussian", "midas", "vhci", "orca"])
def test_a_file_cut_at_a_line_is_whole_or_an_error(name):
    lines = TEXTS[name].rstrip().split("\n")
    for count in range(1, len(lines)):
        with pytest.raises(opsvc.InputError):
            read("\n".join(lines[:count]) + "\n", points=2)


@pytest.mark.parametrize("name", ["sindo", "vhci", "watson", "sharc", "orca"])
def test_an_open_last_line_is_reported(name):
    assert warned(read(TEXTS[name].rstrip(), points=2), "cut off") and not warned(read(TEXTS[name]), "cut off")


@pytest.mark.parametrize(
    "form",
    [
        "bom",
        "utf-16",
        "utf-16-be",
        "utf-16 without a mark",
        "crlf",
        "cr",
        "tabs",
        "no-break spaces",
        "empty rows",
        "padding",
    ],
)
@pytest.mark.parametrize("name", TEXTS)
def test_each_saved_form_reads_as_the_clean_file(name, form):
    saved = read(FORMS[form](TEXTS[name]), FORMS[form](V0), points=2)
    assert (saved.to_dense() == read(TEXTS[name], points=2).to_dense()).all()


@settings(max_examples=300)
@given(st.sampled_from(list(TEXTS)), st.floats(0, 1), st.integers(0, 6), st.text("019.-+eRI#Q^() \n", max_size=4))
def test_a_mutated_file_is_read_or_refused(name, where, removed, added):
    text, at = TEXTS[name], int(where * len(TEXTS[name]))
    check(text[:at] + added + text[at + removed :])
