"""`layout`, its ML-BASIS-SECTION, and `order`."""

import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc.engine.ordering import reordered
from tests.support import SAMPLES, SHARED, close, invoke, need, op_text, read, warned

SECTION = re.compile(r"(?is)ML-?basis-section(.*)end-ml-?basis-section")
PUBLIC_TREES = [
    "newns-anderson-spins/benchmark.inp",
    "laser-pulse-52-states/mctdh.inp",
    "anthracene-c60-247/a.inp",
    "site-exciton-201/a.inp",
]


def broken_rules(text, operator):
    """The rules that all public trees obey, checked on the text alone."""
    body = SECTION.search(text)[1]
    lines = [line.split("#")[0].strip() for line in body.split("\n")]
    nodes = [re.fullmatch(r"(\d+)> *(.*)", line).groups() for line in lines if line]
    sizes, listed, broken = {mode.name: mode.size for mode in operator.modes}, [], []

    def dimension(depth, own_count):
        written_depth, rest = nodes.pop(0)
        assert int(written_depth) == depth
        if rest.startswith("["):
            names = rest.strip("[]").split()
            listed.extend(names)
            if "el" in names and (depth, names) != (1, ["el"]):
                broken.append("el is no leaf of its own under the root")
            return math.prod(sizes[name] for name in names)
        counts = list(map(int, rest.split()))
        if len(counts) < 2:
            broken.append("a single child")
        for count in counts:
            if not 1 <= count <= min(dimension(depth + 1, count), math.prod(counts) // count * own_count):
                broken.append(f"too many functions in '{rest}'")
        return math.prod(counts)

    dimension(0, 1)
    return broken + (["modes or lines left over"] if nodes or sorted(listed) != sorted(sizes) else [])


def oscillators(names, couplings, **options):
    rows = [f"0.01 |{k} KE\n0.005 |{k} q^2" for k in range(1, len(names) + 1)]
    rows += [f"{value} |{names.index(a) + 1} q |{names.index(b) + 1} q" for (a, b), value in couplings.items()]
    return read(op_text("\n".join(rows), " ".join(names)), **options)


def sides(tree):
    if isinstance(tree, str):
        return [{tree}]
    first, second = map(sides, tree)
    return [first[0] | second[0], *first, *second]


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC_TREES)
def test_written_trees_pass_the_check_that_public_ones_pass(name, tmp_path):
    path = SHARED / "corpus" / name
    need(path.exists(), "the reference data in ../shared")
    operator = opsvc.load(path)
    assert broken_rules(path.read_text(), operator) == []
    found = opsvc.layout(operator)
    assert broken_rules(found.ml_basis, operator) == []
    assert found.cuts.source_has_tree and found.cuts.tree <= found.cuts.source_tree
    for other in path.parent.iterdir():
        (tmp_path / other.name).write_bytes(other.read_bytes())
    pasted = SECTION.sub(found.ml_basis, path.read_text())
    (tmp_path / path.name).write_text(pasted)
    again = opsvc.load(tmp_path / path.name)
    assert (again.modes, len(again.terms)) == (operator.modes, len(operator.terms))
    if "spins" in name:
        assert opsvc.layout(again).cuts.source_tree == pytest.approx(found.cuts.tree)


def test_the_check_of_the_rules_can_fail():
    operator = oscillators(["a", "b"], {}, points=3)
    text = "ML-basis-section\n0> {}\n1> [a]\n1> [b]\nend-mlbasis-section"
    assert [bool(broken_rules(text.format(counts), operator)) for counts in ("3 3", "4 4", "2 3")] == [0, 1, 1]


@settings(max_examples=20)
@given(st.lists(st.integers(1, 12), min_size=2, max_size=7), st.booleans(), st.integers(0, 100))
def test_any_sizes_give_a_section_within_the_rules(sizes, has_states, seed):
    random = np.random.default_rng(seed)
    modes = [opsvc.Mode(f"m{k}", size) for k, size in enumerate(sizes)]
    if has_states:
        modes[0] = opsvc.Mode("el", 5 * sizes[0], "electronic")
    pairs = [random.choice(len(modes), 2, replace=False) for _ in modes]
    products = [(1.0, {modes[k].name: random.normal(size=modes[k].size) for k in pair}) for pair in pairs]
    operator = opsvc.SOP.from_products(modes, products)
    assert broken_rules(opsvc.layout(operator).ml_basis, operator) == []


def test_a_chain_of_couplings_gives_its_order_and_pairs_give_their_nodes():
    couplings = {"ab": 1e-3, "bc": 1e-4, "cd": 1e-3, "de": 1e-4, "ef": 1e-3}
    operator = oscillators(list("caebfd"), couplings, points=7)
    found = opsvc.layout(operator)
    assert "".join(found.order) in ("abcdef", "fedcba")
    assert all({*pair} in sides(found.tree) for pair in ("ab", "cd", "ef"))
    smi = opsvc.smi(operator, of="interaction", weight=found.options["weight"], dt=found.options["dt"]).smi
    assert found.cuts.source_chain == pytest.approx(sum(smi[:end, end:].sum() for end in range(6)))
    assert found.cuts.chain == pytest.approx(sum(found.smi[:end, end:].sum() for end in range(6)))
    assert found.cuts.source_tree == pytest.approx(
        sum(np.delete(smi[side], side, axis=1).sum() for side in ([0, 1, 2], [1, 2], [4, 5]))
    )
    assert "".join(opsvc.layout(opsvc.to_mpo(operator)).order) in ("abcdef", "fedcba")


def test_the_files_order_does_not_matter():
    operator = opsvc.load(SAMPLES / "pyrazine24.op", points=7)
    first, second = map(opsvc.layout, (operator, reordered(operator, np.random.default_rng(0).permutation(25))))
    assert (first.order, first.tree, first.ml_basis) == (second.order, second.tree, second.ml_basis)
    assert first.tree[0] == "el"


def test_weak_couplings_are_lifted_out_of_the_rounding_and_none_are_reported():
    found = opsvc.layout(oscillators(list("acbd"), {"ab": 1e-9, "cd": 2e-9}, points=5))
    assert {"a", "b"} in sides(found.tree) and not warned(found, "resol")
    assert warned(opsvc.layout(oscillators(list("abc"), {}, points=5)), "no two modes are coupled")
    with pytest.raises(opsvc.InputError, match="nothing to arrange"):
        opsvc.layout(oscillators(["a"], {}))


def test_an_angular_group_stays_whole_also_through_a_document(tmp_path):
    rows = "1 |2 j^2\n1 |1 q |2 cos\n1 |3 q^2 |4 q\n0.1 |1 q |4 q"
    basis = {"th": "KLeg 4 all", "k": "K -1 1", "x": "HO 3 0 1 1", "y": "HO 3 0 1 1"}
    opsvc.save(read(op_text(rows, "x th k y"), basis=basis), tmp_path / "h.json")
    found = opsvc.layout(opsvc.load(tmp_path / "h.json"))
    assert "[th k]" in found.ml_basis and "th k" in " ".join(found.order) and {"th", "k"} in sides(found.tree)


@pytest.mark.slow
def test_the_command_writes_a_section_that_reads_back_and_says_what_is_gained(tmp_path):
    sample = SAMPLES / "pyrazine24.op"
    done = invoke("layout", sample, "-o", "tree.inp", "--plot", "tree.svg", cwd=tmp_path)
    operator = opsvc.load(sample)
    found = opsvc.layout(operator)
    assert re.search(rf"chain +{found.cuts.chain:.3e} +{found.cuts.source_chain:.3e}", done.stdout)
    assert "little to gain" not in done.stdout and "starting values" in (tmp_path / "tree.inp").read_text()
    assert opsvc.load(sample, inp=tmp_path / "tree.inp").modes == operator.modes
    assert (tmp_path / "tree.svg").read_text().count(">v6a<") == 3
    invoke("convert", sample, "--order", "auto", "-o", "ordered.op", cwd=tmp_path)
    again = invoke("layout", "ordered.op", "--inp", "tree.inp", "-o", "again.json", cwd=tmp_path)
    assert again.stdout.count("little to gain") == 2
    assert opsvc.load(tmp_path / "again.json").order == found.order


def test_names_that_would_break_a_leaf_are_changed_as_in_the_operator(tmp_path):
    names = ["a b", "c[1]", "d,e", "q(1,2)"]
    products = [(1.0, {first: [1, 2], second: [3, 1]}) for first in names for second in names if first < second]
    operator = opsvc.SOP.from_products([opsvc.Mode(name, 2) for name in names], products)
    opsvc.save(opsvc.layout(operator), tmp_path / "tree.inp")
    opsvc.save(operator, tmp_path / "h.op")
    assert len(opsvc.load(tmp_path / "h.op", inp=tmp_path / "tree.inp", points=2).modes) == 4
    assert [mode.name for mode in opsvc.to_mpo(operator, order=names[::-1]).modes] == names[::-1]


@pytest.mark.parametrize("form", ["sop", "mpo", "natural", "wall"])
def test_another_order_permutes_the_dense_matrix(form):
    sop = opsvc.load(SAMPLES / "pyrazine4.op", points=3)
    if form == "wall":
        sop = opsvc.SOP.from_products(
            sop.modes, [(1e-3, {"v1": [1, 2, 3], "el": [1, -1]}), (1e12, {"v6a": [0, 0, 1], "v9a": [0, 0, 1]})]
        )
    source = sop if form == "sop" else opsvc.compress(sop, eps=0) if form == "natural" else opsvc.to_mpo(sop)
    order = [4, 2, 0, 3, 1]
    mpo = opsvc.to_mpo(source, order=[sop.modes[k].name for k in order])
    wanted = sop.to_dense().reshape([mode.size for mode in sop.modes] * 2).transpose(order + [5 + k for k in order])
    np.testing.assert_allclose(mpo.to_dense().ravel(), wanted.ravel(), rtol=1e-12, atol=1e-13)
    assert mpo.source_order_bonds == opsvc.to_mpo(source).bonds


def test_convert_says_what_the_order_does_to_the_bonds(tmp_path):
    done = invoke("convert", SAMPLES / "pyrazine24.op", "--order", "auto", "-o", "h.npz", cwd=tmp_path)
    before, after = opsvc.to_mpo(opsvc.load(SAMPLES / "pyrazine24.op")).bonds, opsvc.load(tmp_path / "h.npz").bonds
    assert f"from {max(before)} to {max(after)}, and the sum of the bonds from {sum(before)} to {sum(after)}" in (
        done.stdout
    )


@pytest.mark.parametrize(
    ("order", "cause"), [("a,b", "leaves out c"), ("a,b,c,a", "a more than once"), ("a,b,x", "no mode 'x'")]
)
def test_a_faulty_order_is_refused(order, cause):
    with pytest.raises(opsvc.InputError, match=cause):
        opsvc.to_mpo(oscillators(list("abc"), {}), order=order)


def test_a_map_in_the_layouts_order(tmp_path):
    operator = opsvc.load(SAMPLES / "pyrazine4.op", points=7)
    plain, ordered = opsvc.smi(operator), opsvc.smi(operator, order="auto")
    assert list(ordered.modes) == opsvc.layout(operator).order
    positions = [plain.modes.index(name) for name in ordered.modes]
    close(ordered.smi, plain.smi[np.ix_(positions, positions)])
    close(ordered.entropies, plain.entropies[positions])
    opsvc.save(plain, tmp_path / "saved.json")
    done = invoke("smi", "saved.json", "--order", ",".join(ordered.modes), "--plot", "m.png", "--json", cwd=tmp_path)
    close(json.loads(done.stdout)["smi"], ordered.smi)


def test_the_electronic_row_of_a_large_map_is_wide_and_named():
    names = tuple("el" if k == 77 else f"q{k}" for k in range(240))
    matrix = np.full((240, 240), 1e-6)
    matrix[77] = matrix[:, 77] = 1e-2
    axes = opsvc.plot(opsvc.SMI(names, "interaction", 1.0, np.zeros(240), (), matrix, None, ("el",))).axes[0]
    rows = np.flatnonzero(axes.images[1].get_array()[:, 0] == 1e-2)
    ticks = {label.get_text(): place for label, place in zip(axes.get_yticklabels(), axes.get_yticks())}
    assert len(rows) == 4 and ticks["el"] in rows
