"""Sums, multiples, chosen rows, parsed rows and frozen modes: against dense matrices, and as written files."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from tests.support import SAMPLES, close, invoke, op_text, read, warned

GRIDS = {"basis": {"x": "HO 3 0 1 1", "y": "sin 4 -1 2", "el": "el 2"}}
FUNCTIONS = {"1": np.ones_like, "q": np.positive, "q^2": np.square, "cos": np.cos, "decay": lambda q: np.exp(-0.7 * q)}
CELLS = st.tuples(*[st.sampled_from([*FUNCTIONS, "KE", "q*dq"])] * 2, st.sampled_from(["1", "S1&1", "S1&2", "Z2&1"]))
ROWS = st.lists(st.tuples(st.sampled_from(["a", "-0.5*b", "1.25", "a*b*I"]), CELLS), min_size=1, max_size=5)
VALUES = st.sampled_from([0.3, 2.0])
NUMBERS = st.sampled_from([2, -0.3, 1j, 0.5 - 2j, np.float64(1.5)])


def operator(rows, a=0.3, mass=2.0, rate=-0.7, **options):
    text = "\n".join(f"{coefficient} | {' | '.join(cells)}" for coefficient, cells in rows)
    parameters = f"a = {a}\nb = 3*a\nmass_y = {mass}\nrate = {rate}"
    return read(op_text(text, "x y el", parameters, "decay = exp[rate,0]"), **GRIDS | options)


def read_back(sop, folder):
    opsvc.save(sop, folder / "h.op")
    return opsvc.load(folder / "h.op", inp=folder / "h.basis.inp")


@given(ROWS, ROWS, VALUES, VALUES, VALUES, NUMBERS)
@settings(max_examples=40)
def test_sums_and_multiples_are_those_of_the_matrices_also_when_written(
    tmp_path_factory, first_rows, second_rows, a, mass, rate, number
):
    first, second = operator(first_rows), operator(second_rows, a, mass, -0.4 - rate)
    result = number * first - second / 4 + 0.1
    wanted = number * first.to_dense() - second.to_dense() / 4 + 0.1 * np.eye(24)
    np.testing.assert_allclose(result.to_dense(), wanted, atol=1e-12)
    written = read_back(result, tmp_path_factory.mktemp("sum"))
    np.testing.assert_allclose(written.to_dense(), wanted, atol=1e-12)


@given(ROWS, st.sampled_from([0.0, 0.4, -3.0]))
@settings(max_examples=40)
def test_a_frozen_mode_has_its_functions_at_one_value_and_no_derivatives(tmp_path_factory, rows, x):
    rows = [*rows, ("0.2", ("q", "1", "1"))]
    others = {"basis": {"x": "HO 3 0 1 1", "y": "HO 1 0 1 1", "el": "el 2"}}
    wanted = sum(
        FUNCTIONS[on_y](x) * operator([(coefficient, (on_x, "1", on_el))], **others).to_dense()
        for coefficient, (on_x, on_y, on_el) in rows
        if on_y in FUNCTIONS
    )
    frozen = operator(rows, freeze={"y": x})
    np.testing.assert_allclose(frozen.to_dense(), wanted, atol=1e-12)
    np.testing.assert_allclose(read_back(frozen, tmp_path_factory.mktemp("frozen")).to_dense(), wanted, atol=1e-12)


MODEL = [("a", ("KE", "1", "1")), ("b", ("q", "q^2", "S1&2")), ("-0.5*b", ("1", "decay", "S1&1"))]


def test_a_frozen_electronic_mode_leaves_one_states_block():
    close(opsvc.freeze(operator(MODEL), {"el": 1}).to_dense(), operator(MODEL).to_dense()[::2, ::2])
    with pytest.raises(opsvc.InputError, match="a state from 1 to 2"):
        opsvc.freeze(operator(MODEL), "el")


def test_a_table_of_values_is_frozen_on_its_grid_or_says_that_it_interpolates():
    grid = np.linspace(0, 2, 21)
    modes = [opsvc.Mode("r", 21, grid=grid), opsvc.Mode("s", 2)]
    table = opsvc.SOP.from_products(modes, [(1, {"r": np.sin(grid), "s": [1, 2]})])
    assert opsvc.freeze(table, {"r": 0.5}).coefficients == pytest.approx([np.sin(0.5)], rel=1e-14)
    between = opsvc.freeze(table, {"r": 0.55})
    assert between.coefficients == pytest.approx([np.sin(0.55)], rel=1e-5) and warned(between, "interpolated")
    with pytest.raises(opsvc.InputError, match="from 0 to 2"):
        opsvc.freeze(table, {"r": 3})


@pytest.mark.parametrize(
    ("cell", "basis", "words"),
    [
        ("q^-2", "sin 4 1 2", "no value there"),
        ("AD", "HO 4 0 1 1", "neither a function"),
        ("q^3", "sin 3 -1 1", "equal"),
    ],
)
def test_what_has_no_value_at_the_frozen_point_is_refused(cell, basis, words):
    with pytest.raises(opsvc.InputError, match=words):
        read(op_text(f"1 |1 q |2 q\n1 |1 q^2 |2 {cell}", "x y"), basis={"y": basis}, freeze={"y": 2 * (cell == "q^3")})


def test_the_flag_takes_globs_units_and_bare_names_for_any_command():
    flags = ["--points", 3, "--freeze", "v?a", "--freeze", "v9a=0.52917720859,Angst", "--freeze", "v10a", "--json"]
    document = json.loads(invoke("inspect", SAMPLES / "pyrazine4.op", *flags).stdout)
    assert [mode["name"] for mode in document["modes"]] == ["v1", "el"]
    assert document["options"]["freeze"] == {"v6a": 0, "v9a": 1, "v10a": 0}
    assert "Did you mean 'v10a'" in invoke("smi", SAMPLES / "pyrazine4.op", "--freeze", "v10").stderr


def test_operators_on_other_modes_are_added_on_all_and_other_grids_are_refused():
    spin = opsvc.SOP.from_products([opsvc.Mode("s", 2)], [(1, {"s": [1, -1]})])
    whole = operator(MODEL)
    close((whole + spin).to_dense(), np.kron(whole.to_dense(), np.eye(2)) + np.kron(np.eye(24), np.diag([1, -1])))
    close(sum([whole, whole]).to_dense(), 2 * whole.to_dense())
    with pytest.raises(opsvc.InputError, match="bases of mode 'x' differ"):
        whole + operator(MODEL, basis={"x": "HO 3 0 2 1", "y": "sin 4 -1 2"})
    with pytest.raises(TypeError):
        whole * whole


def test_the_other_forms_add_up_too():
    whole = operator(MODEL)
    mpo, natural = opsvc.to_mpo(whole), opsvc.compress(whole, eps=0)
    close((1 - 2j * mpo + mpo).to_dense(), np.eye(24) + (1 - 2j) * whole.to_dense())
    close((3 * natural - whole).to_dense(), 2 * whole.to_dense())
    with pytest.raises(opsvc.InputError, match="to_mpo"):
        whole + mpo


def test_rows_lists_what_take_takes():
    whole = operator(MODEL)
    rows = whole.rows()
    assert rows[2] == {
        "row": 2,
        "term": "|y exp[-0.7,0] |el S1&1",
        "coefficient": pytest.approx(-0.45),
        "written": "-0.5*b",
        "line": 5,
        "order": 2,
        "modes": ("y", "el"),
        "factors": {"y": "exp[-0.7,0]", "el": "S1&1"},
    }
    for chosen in ([1, -1], rows[1:], slice(1, None), np.array([False, True, True])):
        close(whole.take(chosen).to_dense(), operator(MODEL[1:]).to_dense())
        assert [row["line"] for row in whole.take(chosen).rows()] == [4, 5]
    for wrong in ([3], [True], [0.5], []):
        with pytest.raises(opsvc.InputError):
            whole.take(wrong)


def test_parsed_rows_use_the_operators_names_and_report_their_own_lines():
    whole = operator(MODEL)
    rows = opsvc.parse("b |y decay |el S1&2\nk |1 q^2", whole, params={"k": "2*a"})
    close(rows.to_dense(), operator([("b", ("1", "decay", "S1&2")), ("2*a", ("q^2", "1", "1"))]).to_dense())
    close(opsvc.parse("modes | y | x\na | KE | q", whole).to_dense(), operator([("a", ("q", "KE", "1"))]).to_dense())
    with pytest.raises(opsvc.InputError, match="'c' is not defined") as caught:
        opsvc.parse("a |x q\n\nc |x q", whole)
    assert caught.value.line == 3
    with pytest.raises(opsvc.InputError, match="no basis"):
        opsvc.parse("1 |s q", [opsvc.Mode("s", 2)])


@pytest.mark.parametrize(("value", "wanted"), [("0.5*a", 0.15), ("a^2+b0", 1.09), ("a,eV", 0.3 / 27.21138386)])
def test_a_parameter_may_refer_to_its_old_value(value, wanted, tmp_path):
    changed = operator(MODEL, params={"a": value} | ({"b0": 1} if "b0" in value else {}))
    close(changed.to_dense(), operator(MODEL, a=wanted).to_dense())
    written = read_back(changed, tmp_path)
    close(written.to_dense(), changed.to_dense())
    assert not written.warnings


def test_time_and_an_absorber_survive_an_edit(tmp_path):
    text = op_text("1 |1 q^2\n0.5 |1 q |2 cos", "x Time", labels="CAP_x = CAP[0.5,0.1,2]")
    opsvc.save(2 * read(text, points=5), tmp_path / "h.op")
    for time in (0.0, 1.0):
        close(
            opsvc.load(tmp_path / "h.op", points=5, time=time).to_dense(),
            2 * read(text, points=5, time=time).to_dense(),
        )


def test_pyrazine_is_edited_in_a_few_lines_and_saved_cleanly(tmp_path):
    whole = opsvc.load(SAMPLES / "pyrazine24.op", params={"c10a": "0.5*c10a"}, points=4)
    small = opsvc.freeze(whole, [mode.name for mode in whole.modes[4:24]])
    written = read_back(small + opsvc.parse("0.01*w1 |v1 q^3", small), tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"h.op", "h.basis.inp"}
    assert "c10a = 0.10402, eV" in (tmp_path / "h.op").read_text()
    assert not opsvc.inspect(written).warnings
    changes = opsvc.compare(opsvc.load(SAMPLES / "pyrazine4.op", points=4), written).changes
    assert [(c.term, c.parameters, c.remark) for c in changes] == [
        ("|v1 q^3", (), "only in B"),
        ("|v10a q |el S1&2", ("c10a",), "a factor of 2"),
    ]


def test_a_notebook_gets_tables_in_which_names_stay_text():
    mode = opsvc.Mode("<b>", 2)
    spin = opsvc.SOP.from_products([mode], [(0.25, {"<b>": [1, -1]})])
    assert "<td>|&lt;b&gt; factor(1)</td><td>0.25</td>" in spin._repr_html_()
    levels = opsvc.levels(spin, count=1)._repr_html_()
    assert "<td>-54868.658</td>" in levels and "<b>" not in levels
