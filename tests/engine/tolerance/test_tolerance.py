"""`--tolerance`, `--levels` and `--fit`, against dense matrices."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import eigsh

import opsvc
from benchmarks import inputs
from benchmarks.level_error import MODELS
from benchmarks.tolerance import CUTS, LargerBasis, dense_levels, force_field, printed, trials
from opsvc.base.notes import WAVENUMBERS
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.tolerance import holes, shells
from opsvc.engine.tolerance.meter import OutOfReachError
from opsvc.engine.tolerance.well_meter import WellMeter
from opsvc.operators.parity import symmetric_flips
from tests.support import SAMPLES, SHARED, close, invoke, need, op_text, read, warned

OSCILLATORS = "".join(
    f"{w} |{k} KE\n{w / 2} |{k} q^2\n1e-4 |{k} q^4\n" for k, w in enumerate((0.006, 0.0083, 0.011), 1)
)


def field(seed=0, *, is_even_in_z=False, more=""):
    """Three modes with all cubic and quartic couplings, some strong and some weak."""
    random, rows = np.random.default_rng(seed), []
    for powers in np.ndindex(4, 4, 4):
        if 3 <= sum(powers) <= 4 and np.count_nonzero(powers) > 1 and not (is_even_in_z and powers[2] % 2):
            cells = " ".join(f"|{k} q^{power}" for k, power in enumerate(powers, 1) if power)
            rows.append(f"{random.normal() * 10 ** random.uniform(-6.5, -4.3):.12f} {cells}")
    return op_text(OSCILLATORS + "\n".join(rows) + more, "x y z")


@cache
def source(seed=0, points=6, **kind):
    return read(field(seed, **kind), points=points)


@pytest.mark.parametrize("kind", CUTS)
def test_each_kind_of_cut_keeps_its_tolerance_and_prints_the_true_changes(kind):
    cut = CUTS[kind](source(), tolerance=3, levels=8)
    before, after = dense_levels(source(), 8), dense_levels(cut, 8)
    np.testing.assert_allclose(np.array(cut.error.source_levels) * WAVENUMBERS, before, atol=1e-6)
    np.testing.assert_allclose(np.array(cut.error.level_changes) * WAVENUMBERS, after - before, atol=1e-6)
    assert 0.01 < np.abs(after - before).max() <= 3
    assert cut.error.search.size < cut.error.search.source_size
    assert not warned(cut, "may move")


def test_the_size_is_what_mctdh_pays_and_pruning_keeps_the_sources_products():
    cut, products = opsvc.prune(source(), tolerance="0.5,meV", levels=8), list(source().terms)
    assert cut.error.search.tolerance * WAVENUMBERS == pytest.approx(4.03277, rel=1e-5)
    assert cut.error.search.size == opsvc.inspect(cut).mctdh_factors
    assert cut.labels == source().labels and all(term in products for term in cut.terms)


def test_the_same_input_gives_the_same_fit():
    first, second = (opsvc.prune(source(), tolerance=3, levels=4, fit=True) for _ in range(2))
    assert np.array_equal(first.to_dense(), second.to_dense())


@pytest.mark.parametrize("kind", CUTS)
def test_if_nothing_smaller_will_do_the_operator_is_exact(kind):
    needed = read(op_text("0.01 |1 KE\n0.005 |1 q^2\n0.008 |2 KE\n0.004 |2 q^2\n0.002 |1 q |2 q", "x y"), points=6)
    cut = CUTS[kind](needed, tolerance=0.1, levels=4)
    assert warned(cut, "nothing smaller")
    close(cut.to_dense(), needed.to_dense(), 1e-10)


def test_levels_measures_a_cut_of_a_given_size_in_place_of_the_cautious_warning():
    cautious, measured = (opsvc.prune(source(), max_terms=11, weight=0.3, levels=count) for count in (None, 6))
    truth = dense_levels(measured, 6) - dense_levels(source(), 6)
    np.testing.assert_allclose(np.array(measured.error.level_changes) * WAVENUMBERS, truth, atol=1e-6)
    assert warned(cautious, "may move") and not warned(measured, "may move")


def test_an_absorber_has_no_levels_to_measure():
    absorbing = read(field(more="\n-0.001*I |1 q^2"), points=5)
    with pytest.raises(opsvc.LimitError, match="not Hermitian"):
        opsvc.prune(absorbing, tolerance=1)
    cut = opsvc.prune(absorbing, max_terms=14, levels=3)
    assert warned(cut, "not measured", "cautious") and cut.error.level_changes is None and cut.error.level_error


def test_an_mpo_as_the_source_gets_weights_too():
    cut = opsvc.to_mpo(opsvc.to_mpo(source()), tolerance=3, levels=8)
    assert max(cut.bonds) < max(opsvc.to_mpo(source()).bonds)
    assert np.abs(dense_levels(cut, 8) - dense_levels(source(), 8)).max() <= 3


def one_mode_part(operator, mode, states):
    """Averaged over the other modes in these density matrices."""
    tensor = operator.to_dense().reshape([6] * 6)
    first, second = (k for k in range(3) if k != mode)
    return np.einsum(tensor, range(6), states[first], [first + 3, first], states[second], [second + 3, second])


def test_a_fit_is_hermitian_and_keeps_the_one_mode_parts_and_the_rows_with_derivatives():
    whole = source(more="\n1e-4 |1 dq |2 dq")
    fit = opsvc.prune(whole, max_terms=8, fit=True, weight=0.2)
    assert opsvc.inspect(fit).hermitian and opsvc.inspect(fit).mctdh_terms <= 8
    assert np.linalg.norm(fit.to_dense() - whole.to_dense()) > 1e-5
    states = []
    for k in range(3):
        own = read(
            op_text("\n".join(OSCILLATORS.replace(f"|{k + 1} ", "|1 ").splitlines()[3 * k : 3 * k + 3])), points=6
        )
        vectors, weights = np.linalg.eigh(own.to_dense())[1], 0.2 ** np.arange(6)
        states.append(vectors * weights / weights.sum() @ vectors.T)
    for mode in range(3):
        close(one_mode_part(fit, mode, states), one_mode_part(whole, mode, states), 1e-9)
    names = [[fit.labels[k][f] for k, f in term] for term in fit.terms]
    assert fit.coefficients[names.index(["dq", "dq"])] == 1e-4


def test_a_fit_says_truly_whether_it_keeps_a_symmetry():
    verdicts = set()
    for seed in range(3):
        fit = opsvc.prune(source(seed, is_even_in_z=True), max_terms=7, fit=True)
        matrix = fit.to_dense().reshape(36, 6, 36, 6)
        is_symmetric = np.abs(matrix - matrix[:, ::-1, :, ::-1]).max() < 1e-12
        (finding,) = fit.error.findings
        assert finding.endswith("on z) are kept") == is_symmetric
        verdicts.add(is_symmetric)
    assert True in verdicts


@given(st.lists(st.lists(st.booleans(), min_size=5, max_size=5), min_size=1, max_size=6))
@settings(max_examples=30)
def test_the_symmetric_flips_span_all_that_change_no_term(rows):
    is_odd, every_flip = np.array(rows), np.array(list(np.ndindex(*[2] * 5)))
    flips = symmetric_flips(is_odd)
    assert not (is_odd.astype(int) @ flips.T % 2).any()
    assert 2 ** len(flips) == np.count_nonzero(~(is_odd @ every_flip.T % 2).any(axis=0))


def test_a_hole_that_a_cut_opens_is_found_and_one_of_the_source_is_not_blamed_on_it():
    safe, falling = (read(field(more=row), points=13) for row in ("", "\n-1.5e-3 |1 q^2 |2 q^2"))
    assert holes.opens_a_hole(Landscape(safe, 5), falling)
    assert not holes.opens_a_hole(Landscape(safe, 5), safe)
    assert not holes.opens_a_hole(Landscape(falling, 5), falling)


def sparse_levels(operator, count):
    matrix = operator.to_linear_operator()
    return np.sort(eigsh(matrix, count, which="SA", tol=1e-10, v0=np.random.default_rng(0).random(matrix.shape[0]))[0])


@pytest.mark.parametrize("shell_size", [10_000, 5])
def test_the_basis_of_one_well_gives_the_changes_of_the_whole_space(shell_size, monkeypatch):
    monkeypatch.setattr(shells, "_SHELL_SIZES", (shell_size,))
    whole = source(1, points=9)
    cut = opsvc.prune(whole, max_terms=12, weight=0.3)
    meter = WellMeter(Landscape(whole, 8), 0.3 / WAVENUMBERS)
    truth = sparse_levels(cut, 8) - sparse_levels(whole, 8)
    np.testing.assert_allclose(meter.measure(cut, np.inf).changes, truth, atol=0.05 * np.abs(truth).max())


def test_the_basis_of_one_well_refuses_the_levels_of_two():
    rows = "0.002 |1 KE\n-0.02 |1 q^2\n0.002 |1 q^4\n1e-4 |1 q\n0.005 |2 KE\n0.0025 |2 q^2\n0.01 |1 q |2 q"
    two_wells = read(op_text(rows, "x y"), basis={"x": "HO 40 0 1.5 1", "y": "HO 60 0 1 1"})
    with pytest.raises(OutOfReachError):
        WellMeter(Landscape(two_wells, 4), 1 / WAVENUMBERS)


def test_a_written_fit_reads_back_and_has_the_levels_of_its_table(tmp_path):
    (tmp_path / "h.op").write_text(field())
    flags = ["h.op", "--points", "6", "--tolerance", "3", "--levels", "4", "--fit"]
    done = invoke("convert", *flags, "-o", "fit.op", "--plot", "search.png", cwd=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"h.op", "fit.op", "fit.basis.inp", "fit.fit", "search.png"}
    written = opsvc.load(tmp_path / "fit.op", inp=tmp_path / "fit.basis.inp")
    close(written.to_dense(), opsvc.prune(source(), tolerance=3, levels=4, fit=True).to_dense())
    for n, (before, after) in enumerate(zip(dense_levels(source(), 4), dense_levels(written, 4))):
        assert f"{n} {before:.3f} {after:.3f} {after - before:+.3f}" in " ".join(done.stdout.split())
    costs = opsvc.inspect(source()), opsvc.inspect(written)
    assert "{} → {} factors".format(*(cost.mctdh_factors for cost in costs)) in done.stdout
    assert "Not checked: higher levels, and dynamics" in done.stdout


def test_the_proof_survives_in_a_document(tmp_path):
    cut = opsvc.to_mpo(source(), tolerance=3, levels=4)
    opsvc.save(cut, tmp_path / "cut.json")
    assert opsvc.load(tmp_path / "cut.json").error == cut.error
    assert json.loads((tmp_path / "cut.json").read_text())["error"]["level_changes"] == list(cut.error.level_changes)


def test_rows_with_time_are_kept_once_beside_a_tolerance(tmp_path):
    (tmp_path / "h.op").write_text(field(more="\n0.001 |1 q |4 cos").replace("| z\n", "| z | Time\n"))
    done = invoke("convert", "h.op", "--points", "6", "--tolerance", "3", "--levels", "4", "-o", "new.op", cwd=tmp_path)
    assert "1 row with Time" in done.stdout
    for time in (0.0, np.pi / 2):
        old, new = (dense_levels(opsvc.load(tmp_path / name, points=6, time=time), 1) for name in ("h.op", "new.op"))
        assert abs(new - old) < 4


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--tolerance", "1", "--max-terms", "9"], "cannot apply beside --tolerance"),
        (["--tolerance", "1,fs"], "its unit must be"),
        (["--tolerance", "0"], "positive number"),
        (["--tolerance", "nan"], "positive number"),
        (["--tolerance", "1e-5"], "at least 0.001"),
        (["--fit"], "needs --tolerance or --max-terms"),
        (["--fit", "--max-terms", "4"], "The least possible is 5"),
        (["--fit", "--tolerance", "1", "--to", "mpo"], "for an .op or a SOP"),
    ],
)
def test_what_cannot_apply_is_refused(tmp_path, flags, words):
    (tmp_path / "h.op").write_text(field())
    done = invoke("convert", "h.op", "--points", "5", "--json", *flags, cwd=tmp_path)
    assert done.returncode == 2 and words in done.stderr


def test_the_sample_is_what_its_constants_give():
    wanted, shipped = read(inputs.morse_chain(), points=3), opsvc.load(SAMPLES / "morse-chain.op", points=3)
    np.testing.assert_allclose(shipped.coefficients, wanted.coefficients, rtol=1e-5)


@pytest.mark.slow
def test_seeded_models_keep_their_tolerance(tmp_path):
    made = list(trials(tmp_path, range(100, 102)))
    assert len(made) >= 10
    for trial in made:
        assert trial.truth <= trial.tolerance and trial.figure == pytest.approx(trial.truth, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "basis"),
    [
        ("Displaced vibronic models", {"[ab]": "HO 16 0 1 1", "c": "HO 12 0 1 1"}),
        ("Morse and repulsive states", {"r": "sin 50 1.2 3.6", "[ab]": "HO 10 0 1 1"}),
        ("Double wells", {"x": "HO 30 0 1.5 1", "[ab]": "HO 9 0 1 1"}),
    ],
)
def test_models_too_large_for_a_dense_matrix_keep_their_tolerance(name, basis):
    for seed, kind in enumerate(["rows", "MPO", "compress"]):
        whole = read(MODELS[name](np.random.default_rng(seed))[0], basis=basis)
        cut = CUTS[kind](whole, tolerance=30, levels=10)
        truth = np.abs(sparse_levels(cut, 10) - sparse_levels(whole, 10)).max() * WAVENUMBERS
        assert truth <= 30 and printed(cut) == pytest.approx(truth, rel=0.1, abs=0.01)


@pytest.mark.slow
def test_levels_on_a_fit_of_the_sample_agrees_with_its_table(tmp_path):
    whole = opsvc.load(SAMPLES / "morse-chain.op", points=11)
    fit = opsvc.prune(whole, tolerance=1, levels=5, fit=True)
    opsvc.save(fit, tmp_path / "fit.op")
    written = opsvc.levels(opsvc.load(tmp_path / "fit.op", inp=tmp_path / "fit.basis.inp"))
    np.testing.assert_allclose(
        written.levels, np.add(fit.error.source_levels, fit.error.level_changes), atol=0.1 / WAVENUMBERS, rtol=0
    )
    assert 6 * fit.error.search.size < fit.error.search.source_size


@pytest.mark.slow
def test_ethylene_is_fitted_within_a_wavenumber():
    need(SHARED.is_dir(), "the reference data in ../shared")
    whole = force_field("ethylene12")
    fit = opsvc.prune(whole, tolerance=1, fit=True)
    truth = LargerBasis(whole, quanta=7, tolerance=1)(fit)
    assert opsvc.inspect(fit).mctdh_factors <= 1000
    assert truth <= 1 and 0.8 <= printed(fit) / truth <= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["polyene39", "naphthalene48"])
def test_very_large_fields_get_a_plain_reason(name):
    need(SHARED.is_dir(), "the reference data in ../shared")
    with pytest.raises(opsvc.LimitError, match="more than 30 modes"):
        opsvc.prune(force_field(name), tolerance=1)
