import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import opsvc
from opsvc import tasks
from opsvc.base import limits
from opsvc.tasks.convert import ConvertOptions
from tests import dense
from tests.mctdh.mutation import SEEDS, check
from tests.support import SAMPLES, close, op_text, read, warned


def written(operator, **options):
    text = tasks.perform(operator, ConvertOptions(to="op", **options))
    assert max(map(len, text.op.split("\n"))) < 200
    return text, read(text.op, text.inp, text.files)


@given(case=dense.cases(), form=st.sampled_from(["sop", "natural", "mpo"]))
def test_numbers_come_back(case, form):
    sop, matrix, sizes = case
    if np.prod(sizes) > 12:
        sop, matrix, _ = dense.random_case(len(matrix), 2, 3, np.iscomplexobj(matrix))
    operator = {"sop": lambda: sop, "natural": lambda: opsvc.compress(sop, eps=0), "mpo": lambda: opsvc.to_mpo(sop)}[
        form
    ]()
    close(written(operator)[1].to_dense(), matrix, 1e-11)


def test_all_kinds_of_cell_come_back():
    sop = check(SEEDS)
    close(written(sop)[1].to_dense(), sop.to_dense(), 1e-13)
    text, again = written(replace(sop, _sources=None))  # as from a document, which has no text to carry over
    close(again.to_dense(), sop.to_dense(), 1e-13)
    assert again.modes == sop.modes
    assert (
        "= exp1[-0.5,0.2]" in text.op and "|2 q*dq*f" in text.op and "mass_x = 11.0" in text.op and "|2 KE" in text.op
    )
    assert not re.search(r"\d[eE][+-]\d", text.op + text.inp + "".join(text.files.values()))
    assert warned(text, "read1d times shift")


def test_a_long_row_is_continued():
    sop = read(op_text("1 " + " ".join(f"|{k} q^2" for k in range(1, 81)), " ".join(f"mode{k}" for k in range(80))))
    text, again = written(sop)
    assert "\n&&& |" in text.op
    assert list(again.terms) == list(sop.terms)


def test_a_label_that_does_not_give_its_factor_is_not_trusted():
    sop = read(op_text("1 | q"), points=3)
    for label in ("q^2", "q\n5 | dq", "read1d{/etc/hosts ascii}"):
        close(written(replace(sop, labels=(("1", label),)))[1].to_dense(), sop.to_dense())


@pytest.mark.slow
@given(
    names=st.lists(
        st.one_of(
            st.text(min_size=1),
            st.sampled_from(["Time", "end-input", "a b", "a_b", "-----", "modes", "end-pbasis-section", "x/*"]),
        ),
        min_size=2,
        max_size=3,
        unique=True,
    ),
    title=st.text(),
    stem=st.text(min_size=1, max_size=200),
)
def test_names_cannot_break_the_syntax(names, title, stem):
    modes = [opsvc.Mode(name, 2) for name in names]
    sop = opsvc.SOP.from_products(modes, [(2.0, {names[0]: [1, 3]}), (1.0, {names[1]: [[0, 1], [5, 0]]})])
    sop = replace(sop, title=f"{title}\nend-title\nend-op_define-section\nend-operator")
    close(written(sop, name=stem)[1].to_dense(), sop.to_dense())


@pytest.mark.slow
def test_too_many_rows_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr("opsvc.base.limits.WRITTEN_ROWS", limits.Limit(20_000, "rows in a written .op"))
    natural = opsvc.compress(opsvc.load(SAMPLES / "pyrazine24.op"), max_rank=2)
    with pytest.raises(opsvc.LimitError, match="A cell holds no sum"):
        written(natural)


def test_the_users_own_inp_is_never_replaced(tmp_path):
    sop = read(op_text("1 | q"))
    for _ in range(2):
        opsvc.save(sop, tmp_path / "h.op")
    (tmp_path / "g.basis.inp").write_text("mine")
    with pytest.raises(opsvc.InputError, match="not replaced"):
        opsvc.save(sop, tmp_path / "g.op")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["g.basis.inp", "h.basis.inp", "h.op"]
    assert (tmp_path / "g.basis.inp").read_text() == "mine"


def saved(operator, folder):
    opsvc.save(operator, folder / "c.op")
    return opsvc.load(folder / "c.op", inp=folder / "c.basis.inp"), sorted(path.name for path in folder.glob("*.dat"))


@pytest.mark.parametrize(
    "make", [opsvc.compress, opsvc.to_mpo, lambda sop: opsvc.compress(sop, traceless=True, weight=0.3)]
)
def test_an_uncut_result_is_written_in_the_symbols_of_its_source(make, tmp_path):
    sop = opsvc.load(SAMPLES / "pyrazine24.op")
    again, files = saved(make(sop), tmp_path)
    assert (files, len(again.terms) <= len(sop.terms)) == ([], True)
    np.testing.assert_allclose(opsvc.smi(again).smi, opsvc.smi(sop).smi, atol=1e-12)


def test_a_cut_result_takes_symbols_and_one_file_for_a_table(tmp_path):
    rows = "1 |1 KE\n1 |1 v\n0.1 |1 q |2 q\n0.02 |1 q^2 |2 q^2\n0.01 |2 KE\n0.005 |2 q^2"
    text = op_text(rows, "x y", parameters="mass_x = 1500", labels="v = read1d{v.dat ascii}")
    sop = read(text, files={"v.dat": "\n".join(map(str, np.sin(np.arange(9.0))))}, points=9)
    natural = opsvc.compress(sop, max_rank=3)
    again, files = saved(natural, tmp_path)
    assert natural.error.measured > 1e-4
    assert files == ["c.1.dat"]
    close(again.to_dense(), natural.to_dense(), 1e-13)


@pytest.mark.parametrize(
    ("factor", "keys"),
    [
        (np.arange(16.0), ""),
        (np.arange(101.0), ""),
        (np.random.default_rng(0).random((7, 7)), "maxnhtmshift"),
        (np.random.default_rng(0).random((9, 9)), "maxnhtmshift maxrdf"),
    ],
)
def test_tables_that_are_too_small_are_named_with_their_sizes(factor, keys, tmp_path):
    sop = opsvc.SOP.from_products([opsvc.Mode("x", len(factor))], [(1.0, {"x": factor})])
    with pytest.warns(opsvc.OpsvcWarning) as caught:
        _, files = saved(sop, tmp_path)
    sizes = dict(re.findall(r"(max\w+) = (\d+)", "".join(str(one.message) for one in caught)))
    assert sizes == dict(re.findall(r"(max\w+) = (\d+)", (tmp_path / "c.basis.inp").read_text()))
    assert " ".join(sizes) == keys
    assert int(sizes.get("maxrdf", 16)) >= len(files)


def test_many_rows_raise_the_tables_of_rows(tmp_path):
    rows = "\n".join(f"1 |1 q^{a} |2 q^{b}" for a in range(1, 211) for b in range(1, 21))
    saved(read(op_text(rows, "x y"), basis={"*": "sin 4 0.9 1.1"}), tmp_path)
    sizes = dict(re.findall(r"(max\w+) = (\d+)", (tmp_path / "c.basis.inp").read_text()))
    assert (sizes.keys(), int(sizes["maxkoe"]) >= 4200, int(sizes["maxfac"]) >= 210) == (
        {"maxkoe", "maxfac"},
        True,
        True,
    )
