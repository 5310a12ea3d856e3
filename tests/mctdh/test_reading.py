"""Row forms, the input options, and what is refused or warned of."""

import numpy as np
import pytest

import opsvc
from opsvc.errors import OptionError
from tests.support import close, op_text, read, refusal, section, warned

BASIS = section("PRIMITIVE-BASIS", "a sin 2 1 2\nb sin 2 3 4\nc sin 2 5 6")
A, B, C = (grid.ravel() for grid in np.meshgrid([1, 2], [3, 4], [5, 6], indexing="ij"))


@pytest.mark.parametrize(
    "row",
    [
        "2 | q | 1 | q^2",
        "2|q|1|q^2|",
        "2 |1 q |3 q^2",
        "2 |3 q^2|1 q",
        "2 | 1 q | 3 q^2",
        "2 | q |1 | q*q",
        "2 | q |3 q^2",
        "2 |1 q\n&&& |3 q^2",
        "2\t|1\tq\t|3\tq^2",
        "+4/two |1 q |2 1 |3 q^2",
        "-I*two^3/4*I |1 q |3 q^2",
        "-2*I |1 I*q |3 q^2",
        "2 |1 q | 1 | q^2",
        "1 * two |1 q |3 q * q",
    ],
)
def test_row_forms(row):
    close(read(op_text(row, "a b c", "two = 2"), BASIS).to_dense(), np.diag(2 * A * C**2))


def test_head_lines_and_rules():
    text = "HAMILTONIAN-SECTION\nusediag\n  ------+-----\nMODES | a | b |\nmodes | c\n"
    text += "-----\n1 |3 q\n3 | 1\nend-hamiltonian-section"
    close(read(text, BASIS).to_dense(), np.diag(C + 3))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1 |4 q", "no column 4"),
        ("1 |0 q", "no column 0"),
        ("1 | q | q | q | q", "no column 4"),
        ("1 |1 q |1 dq", "two cells"),
        ("1 | | q", "not a row"),
        ("1 |", "not a row"),
        ("| q", "not a row"),
        ("1 q", "no bar"),
        ("1+two | q", "not a row"),
        ("1 | q+dq", "not a row"),
        ("1 |2", "is a number"),
        ("1 | two", "is a number"),
        ("twi | q", "Did you mean 'two'"),
        ("1 | x", "Did you mean 'q'"),
        ("1 | ke", "Did you mean 'KE'"),
        ("0,5 | q", "decimal comma"),
        ("−0.5 | q", "typographic minus"),
        ("1 | q^–1", "typographic minus"),
        ("1 | q^two", "literal number"),
        ("1 | exp[1,0]", "LABELS-SECTION"),
        ("1 | exp1", "LABELS-SECTION"),
        ("(1) | q", "parentheses"),
        ("1/0 | q", "divides by zero"),
        ("1d999 | q", "not finite"),
        ("a | q", "is a mode"),
        ("1,ev | q", "not a row"),
        ("1 |1&2 q", "spans 2"),
        ("addmode d", "not known"),
        ("１ | q", "fullwidth digit"),
        ("1 | q^1d99", "exponent"),
        ("1 | S99999999&1", "outside"),
        ("nan | q", "'nan' is not defined"),
        ("1_0 | q", "'1_0' is not defined"),
    ],
)
def test_faulty_rows(row, words):
    error = refusal(op_text(f"1 | q\n{row}\n1 | q", "a b c", "two = 2"), BASIS)
    assert isinstance(error, opsvc.InputError)
    assert (len(error.messages), error.file, error.line) == (1, "h.op", 4)
    assert words in str(error)
    assert row in str(error)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("w = 0.13 ev", "lacks its comma"),
        ("w = 0,24", "decimal comma"),
        ("w = 1,5, ev", "decimal comma"),
        ("w = (1+2)*3", "parentheses"),
        ("w = 2^2^3", "not a parameter definition"),
        ("w = 1, evv", "Did you mean 'eV'"),
        ("w = exp[1]", "Did you mean 'EXP'"),
        ("w = SQRT[2]", "^0.5"),
        ("w = -EXP[1]", "not a parameter"),
        ("w = LOG[-1]", "no finite real"),
        ("w = w+1", "through itself"),
        ("m = -8 w = m^0.5", "not a real"),
        ("w = 1d200*1d200", "not finite"),
        ("w = 2*I", "'I' is an operator"),
        ("w = MAX[1]", "takes 2"),
        ("w = 1 this is prose", "not a parameter"),
    ],
)
def test_faulty_parameters(line, words):
    error = refusal(op_text("w | q\nw | dq", parameters=line))
    assert (len(error.messages), error.line) == (1, 7)
    assert words in str(error)


def test_independent_errors_come_together_with_their_columns():
    error = refusal(op_text("2*zz | q\n1 | unknown\n1 |7 q\n1 | q^-1", parameters="a = 0,5"))
    assert [(m.line, m.column) for m in error.messages] == [(3, 3), (4, 5), (5, 1), (6, 5), (9, 5)]
    assert str(error).startswith("h.op:3:3: error: the parameter 'zz' is not defined\n    2*zz | q\n      ^\n")


def test_only_what_the_operator_needs_is_evaluated():
    text = op_text(
        "1 | q",
        parameters="u = 1/0\nv = nowhere",
        labels="f = natpot{x}\ng = cos[nowhere]\nh = q*q\ns = srffile{gone, oppath}",
    )
    text += "HAMILTONIAN-SECTION_other\nmodes | x\nno row\nend-hamiltonian-section\n" + section(
        "DISSIPATION", "anything"
    )
    sop = read(text, section("PBASIS", "x HO 3 0 1\nidle KLeg 3 all"))
    assert [mode.name for mode in sop.modes] == ["x"]
    assert warned(sop, "KLeg") and warned(sop, "DISSIPATION") and warned(sop, "line is skipped")
    assert "no bar" in str(refusal(text, operator="other"))
    assert "Did you mean 'other'" in str(refusal(text, operator="othre"))


def test_a_long_chain_of_definitions():
    chain = "p0 = 0\n" + "\n".join(f"p{n + 1} = p{n}+1" for n in range(3000))
    assert read(op_text("p3000 | q", parameters=chain)).coefficients[0] == 3000


def test_assumed_bases_count_states_of_rows_with_a_zero_coefficient():
    sop = read(op_text("1 |1 S1&2 |2 q\n0.0 |1 Z4&1", "el x y"), points=5)
    assert [(mode.kind, mode.basis) for mode in sop.modes] == [("electronic", "el 4"), *[("grid", "HO 5 0 1 1")] * 2]
    assert len(sop.warnings) == 1


def test_basis_options():
    op = op_text("1 | q", "v1 v2 w[1]")
    sop = read(
        op,
        section("PBASIS", "v1 HO 9 0 1\nw[1] HO 9 0 1"),
        basis={"v*": "sin 3 0 1,Angst", "v2": "el 2", "w[1]": "K 0 3"},
    )
    assert [mode.basis for mode in sop.modes] == ["sin 3 0 1.8897261328856432", "el 2", "K 0 3"]
    assert "both 'v*' and '*1'" in str(refusal(op, basis={"v*": "el 2", "*1": "el 2"}))


@pytest.mark.parametrize(
    "options",
    [
        {"basis": {"y": "el 2"}},
        {"basis": {"x": "HO"}},
        {"params": {"ww": 1}},
        {"params": {"w": "1 ev"}},
        {"params": {"w": "1 v = 2"}},
        {"params": {"PI": 3}},
        {"time": 1.0},
        {"all_modes": True},
    ],
)
def test_an_option_that_cannot_apply_is_an_error(options):
    assert isinstance(refusal(op_text("w | q", parameters="w = 1"), **options), OptionError)


def test_time():
    op = op_text("2 |1 q |2 wave*bell", "x Time", labels="wave = cos[3,0]\nbell = gauss[0.5,1]")
    assert read(op, time=2).coefficients[0] == pytest.approx(2 * np.cos(6) * np.exp(-0.5))
    assert warned(read(op), "t = 0") and not warned(read(op, time=0), "t = 0")
    assert "functions only" in str(refusal(op_text("1 |2 dq", "x Time")))


@pytest.mark.parametrize(
    ("op", "inp", "words"),
    [
        (op_text("1 | q") * 2, None, "already has"),
        (op_text("1 | f", labels="f = q[1]\nf = q[2]"), None, "defined otherwise"),
        (op_text("1 | sin", labels="sin = sin[2,0]"), None, "built-in"),
        (op_text("1 | q") + section("PARAMETERS", "a = 1"), None, "Did you mean 'PARAMETER'"),
        (op_text("1 | q") + "LABEL SECTION\nend-labels-section", None, "never opened"),
        ("PARAMETER-SECTION\n" + op_text("1 | q"), None, "not closed"),
        (op_text("1 | q", "x x"), None, "named twice"),
        (op_text("&&& |1 q"), None, "none before"),
        (
            op_text("w | q"),
            section("PARAMETER", "w = 1") + section("OPERATOR", "alter-parameters\nw = 2\nend-alter-parameters"),
            "not known",
        ),
        (op_text("1 | q"), section("OPERATOR", "alter-parameters\nw = 2"), "not closed"),
        (op_text("1 | q"), section("OPERATOR", "parfil = p"), "Did you mean 'parfile'"),
        (op_text("1 | q"), section("PBASIS", "x HO 3 0 1\nx HO 4 0 1"), "already has a basis"),
        (None, section("OPERATOR", "opname = gone"), "'gone.op' is not there"),
    ],
)
def test_what_is_ambiguous_is_refused(op, inp, words):
    error = refusal(op, inp)
    assert words in str(error)
    assert error.line


def test_the_title_is_free_text():
    text = "OP_DEFINE-SECTION\ntitle\n  A model: a = b | c\nend-operator\nend-title\nend-op_define-section\n"
    assert read(text + op_text("1 | q")).title == "A model: a = b | c\nend-operator"
    assert read(section("OP_DEFINE", "TITLE one line end-title") + op_text("1 | q")).title == "one line"


@pytest.mark.parametrize(
    ("rows", "labels", "inp"),
    [
        ("1 |2 V", "V = srffile{s,oppath}", BASIS),
        ("1 |1 V", "V = srffile{cap,oppath}", BASIS),
        ("1 |1 f", "f = exp\n[2.0,1.0]", BASIS),
        ("1 |1 f", "f = q[1.0]\n^2", BASIS),
        ("1 |1 q", "f=q[1.0];CAP_a=CAP[0 1 1]", BASIS),
        ("1 |1 q", None, section("PBASIS", "a sin 2 1 2\n!y sin 2 3 4")),
        ("1 |1 q", None, BASIS + section("MLBASIS", "0> 2 2\n1> [a b]\n1> c")),
        ("1 |1 q", None, BASIS + section("MLBASIS", "0> 2 2\n1> [a b]")),
        ("1 |1 q", None, "RUN-SECTION\nPARAMETER-SECTION w = 5\nend-parameter-section\n" + BASIS),
    ],
)
def test_a_slip_that_would_change_the_operator_is_refused(rows, labels, inp):
    files = {"s.srf": op_text("1 | q", "a"), "cap.srf": op_text("1 | q", "a", labels="CAP_a = CAP[0,1,1]")}
    assert refusal(op_text(rows, "a b c", labels=labels), inp, files).line


@pytest.mark.parametrize(
    ("parameters", "more", "words"),
    [
        ("w = 0.12345678-100", "", "Fortran"),
        ("w = 1", section("OPERATOR", "alter-labels\nFF = q[1]\nend-alter-labels"), "Did you mean 'ff'"),
        ("w = 1", section("RUN", "alter-parameters\nw = 2\nend-alter-parameters"), "outside the OPERATOR-SECTION"),
        ("w = 1", section("GWP-BASIS", "a 3"), "skipped"),
    ],
)
def test_what_may_not_be_meant_is_warned_of(parameters, more, words):
    assert warned(read(op_text("w | ff", "a b c", parameters, "ff = q"), BASIS + more), words)
