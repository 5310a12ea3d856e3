"""`compare` names each row that differs, and nothing else."""

import json
import re

import numpy as np
import pytest

import opsvc
from opsvc.base.notes import WAVENUMBERS
from tests.support import SAMPLES, invoke, need, op_text, read, shared, warned

EV = 27.21138386
PARAMETERS = "wc = 0.1, eV\nwt = 0.15, eV\nratio = 2\nlam = ratio*wc\nkap = 0.1, eV"
ROWS = """wc |1 KE
0.5*wc |1 q^2
wt |2 KE
0.5*wt |2 q^2
lam |1 q |3 S1&2
kap |2 q |3 S2&2"""
GRIDS = {"basis": {"[ct]": "HO 6 0 1 1"}}


def model(rows=ROWS, parameters=PARAMETERS, labels=None, **options):
    return read(op_text(rows, "c t el", parameters, labels), **GRIDS | options)


def terms(comparison):
    return {change.term for change in comparison.changes}


def test_each_change_has_its_coefficients_lines_parameters_and_a_remark():
    other = model(
        "# moved down\n" + ROWS.replace("kap", "-kap"),
        PARAMETERS.replace("0.15, eV", "0.15").replace("ratio = 2", "ratio = 2.2"),
    )
    changes = {change.term: change for change in opsvc.compare(model(), other).changes}
    assert changes.keys() == {"|t KE", "|t q^2", "|c q |el S1&2", "|t q |el S2&2"}
    kinetic, coupling, gradient = (changes[term] for term in ("|t KE", "|c q |el S1&2", "|t q |el S2&2"))
    assert kinetic.coefficients == pytest.approx((0.15 / EV, 0.15))
    assert (kinetic.lines, kinetic.parameters, kinetic.unit) == ((5, 6), ("wt",), "eV")
    assert kinetic.remark == "a factor of 27.2114, as between eV and au"
    assert (coupling.parameters, coupling.remark) == (("ratio",), "+10%")
    assert (gradient.parameters, gradient.remark) == ((), "the sign")


@pytest.mark.parametrize(
    ("cells", "ratio", "remark"),
    [
        ("|1 q^3", 1 / 6, "a factor of 3! = 6"),
        ("|1 q^2 |2 q^2", 4, "a factor of 2!·2! = 4"),
        ("|1 q |2 q", -2, "the sign, and a factor of 2"),
        ("|1 q^4", 8065.5, "a factor of 8065.54, as between cm-1 and eV"),
    ],
)
def test_a_telling_ratio_is_named(cells, ratio, remark):
    first, second = (model(f"{ROWS}\n{value:.14f} {cells}") for value in (1e-4, 1e-4 * ratio))
    assert [change.remark for change in opsvc.compare(first, second).changes] == [remark]


def test_a_wall_hides_nothing_and_a_mass_is_blamed():
    def stretch(mass, width):
        rows = f"1.0 |1 KE\n2000.0 |1 q^-12\n{width} |1 q^-6"
        return read(op_text(rows, "r", f"mass_r = {mass}"), basis={"r": "sin 60 0.1 6.0"})

    changes = opsvc.compare(stretch(1728.0, -20.0), stretch(3456.0, -20.000001)).changes
    assert [(c.term, c.parameters, c.remark) for c in changes] == [
        ("|r KE", ("mass_r",), "a factor of 2"),
        ("|r q^-6", (), "+5e-06%"),
    ]


RESPELT = """0.3*kap |2 q |3 S2&2
0.7*kap |2 q |3 S2&2
lam |1 q |3 Z1&2
lam |1 q |3 Z2&1
-0.5*wc |1 dq^2
0.5*wc |1 q*q |3 S1&1
0.5*wc |1 q^2 |3 S2&2
wt |2 KE
0.5*wt |2 y^2
0.5*wt |2 y
0.125*wt |1 1"""


def test_order_spelling_and_splitting_make_no_difference():
    respelt = model(RESPELT, labels="y = q[0.5]")
    assert np.allclose(respelt.to_dense(), model().to_dense())
    assert opsvc.compare(model(), respelt).changes == opsvc.compare(respelt, model()).changes == ()


def test_a_change_in_a_row_that_is_also_split_is_one_change():
    respelt = model(RESPELT.replace("lam |", "1.01*lam |").replace("0.7*kap", "0.8*kap"), labels="y = q[0.5]")
    changes = opsvc.compare(model(), respelt).changes
    assert [(c.term, c.remark, c.lines[0]) for c in changes] == [
        ("|t q |el S2&2", "+10%", 8),
        ("|c q |el S1&2", "+1%", 7),
    ]


def test_a_function_with_another_argument_is_another_row():
    first, second = (model(f"{ROWS}\n0.01 |2 y", f"{PARAMETERS}\na = {a}", "y = exp[a,0]") for a in (-1, -1.001))
    changes = opsvc.compare(first, second).changes
    assert {(c.remark, c.parameters) for c in changes} == {("only in A", ("a",)), ("only in B", ("a",))}


def test_a_states_phase_is_a_sign_convention():
    rows = f"{ROWS}\n0.001 |3 S1&2\n0.002 |2 q |3 S1&2\n0.001 |1 q^3\n0.003 |1 q |2 q^2"
    turned = re.sub(r"(?m)^(?=.*S1&2)", "-", rows)
    result = opsvc.compare(model(rows), model(turned))
    assert (result.changes, result.flipped_modes, result.flipped_states) == ((), (), ("el=2",))
    np.testing.assert_allclose(*(np.linalg.eigvalsh(model(text).to_dense()) for text in (rows, turned)), atol=1e-14)


def test_a_flip_that_explains_everything_is_named_even_for_one_row():
    result = opsvc.compare(model(), model(ROWS.replace("kap", "-kap")))
    assert (result.changes, result.flipped_modes) == ((), ("t",))


def test_other_grids_are_compared_by_rows_and_each_has_its_own_levels():
    other = model(ROWS + "\n1d-4 |1 q^4", basis={"c": "sin 15 -5 5", "t": "HO 9 0 1 1"})
    result = opsvc.compare(model(), other, levels=2)
    assert terms(result) == {"|c q^4"} and warned(result, "Rows are compared by their symbols")
    wanted = [np.linalg.eigvalsh(sop.to_dense())[:2] for sop in (model(), other)]
    np.testing.assert_allclose(result.levels, wanted, atol=1e-12)


def test_the_summary_cuts_a_long_list_and_the_document_has_it_all(tmp_path):
    source = opsvc.load(SAMPLES / "pyrazine4.op", points=4)
    opsvc.save(source * (1.5 + 0j) + opsvc.parse("0.001*I |v1 q^3", source), tmp_path / "b.op")
    done = invoke("compare", SAMPLES / "pyrazine4.op", "b.op", "-o", "c.json", cwd=tmp_path)
    assert done.stdout.splitlines()[1] == "Not the same: 29 rows differ" and "and 9 more" in done.stdout
    assert "give --inp" not in done.stderr
    assert ["|v10a", "KE", "0.1139", "0.17085", "eV"] in [line.split()[:5] for line in done.stdout.splitlines()]
    changes = json.loads((tmp_path / "c.json").read_text())["changes"]
    assert len(changes) == 29 and changes[0]["coefficients"] == [None, {"real": 0.0, "imag": 0.001}]
    assert opsvc.load(tmp_path / "c.json").changes[0].coefficients == (None, 0.001j)


def test_a_written_op_with_side_files_is_compared_on_its_own_basis(tmp_path):
    x = opsvc.Mode("x", 5, basis="sin 5 -1 1", grid=np.linspace(-1, 1, 5))
    for name, height in (("a", 1.0), ("b", 1.0 + 1 / WAVENUMBERS)):
        opsvc.save(opsvc.SOP.from_products([x], [(height, {"x": [3, 1, 4, 1, 5]})]), tmp_path / f"{name}.op")
    done = invoke("compare", "a.op", "b.op", "--levels", 1, cwd=tmp_path)
    assert "1 row differs" in done.stdout and "+1.0000" in done.stdout


def edited_text(sop, random):
    """The rows with up to five edits, shuffled, with the modes shuffled and some coordinates turned; and the edits."""
    rows = [(row["coefficient"], row["factors"]) for row in sop.rows()]
    names = [mode.name for mode in sop.modes]

    def is_odd(label):
        return bool(re.fullmatch(r"q|q\^\d?[13579]", label))

    def feels(name):
        return sum(is_odd(factors.get(name, "")) for _, factors in rows)

    # The sign of a row cannot be told from a flip that few other rows feel.
    is_telling = {name: feels(name) >= 8 for name in names}
    edits = set()
    for row in random.choice(len(rows), random.integers(1, 6), replace=False):
        value, factors = rows[row]
        kind = random.choice(["sign", "unit", "percent", "remove", "add"])
        if kind == "sign" and not all(is_telling[name] for name, label in factors.items() if is_odd(label)):
            kind = "percent"
        if kind == "add":
            rows.append((10 ** random.uniform(-12, -2), factors := factors | {names[row % 2]: f"q^{9 + row % 2}"}))
        else:
            rows[row] = value * {"sign": -1, "unit": EV, "percent": 1.01, "remove": 0}[kind], factors
        edits.add(frozenset(factors.items()))
    turned = [name for name in names if is_telling[name] and random.random() < 0.5]
    order = list(random.permutation(names))
    lines = []
    for value, factors in (rows[row] for row in random.permutation(len(rows)) if rows[row][0]):
        sign = (-1) ** sum(is_odd(factors.get(name, "")) for name in turned)
        cells = " ".join(f"|{order.index(name) + 1} {label}" for name, label in factors.items())
        lines.append(f"{sign * value:.17e} {cells}")
    return op_text("\n".join(lines), " ".join(order)), edits


@pytest.mark.slow
@pytest.mark.parametrize("path", shared("models/*.op"))
def test_seeded_edits_of_the_published_models_are_found_and_nothing_else(path):
    need(path.exists(), "the reference data in ../shared")
    source = opsvc.load(path, points=13)
    for seed in range(2 if len(source.terms) > 5000 else 12):
        text, edits = edited_text(source, np.random.default_rng(seed))
        changes = opsvc.compare(source, read(text, points=13)).changes
        assert {frozenset(re.findall(r"\|(\S+) (\S+)", change.term)) for change in changes} == edits, seed
