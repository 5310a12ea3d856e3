"""The published models and the corpus, against an independent reader's and the program's own numbers."""

import itertools
import json
import math
import re

import numpy as np
import pytest
from scipy import sparse

import opsvc
from opsvc.base.notes import Notes
from opsvc.engine import information
from opsvc.operators.matrices import dense as full
from tests import dense
from tests.support import SAMPLES, SHARED, expected, load_case, need, shared

MODELS = shared("models/*.expected.json")
READABLE = shared("corpus/[!r]*/expected.json")


def check_smi(found, wanted):
    assert sorted(found.modes) == sorted(wanted["modes"])
    order = [found.modes.index(name) for name in wanted["modes"]]
    assert found.rms == pytest.approx(wanted["rms"], rel=1e-10)
    for k, values in zip(order, wanted["spectra"]):
        np.testing.assert_allclose(dense.padded(found.spectra[k], 999), dense.padded(values, 999), atol=1e-12, rtol=0)
    np.testing.assert_allclose(found.entropies[order], wanted["entropies"], atol=1e-10, rtol=0)
    np.testing.assert_allclose(found.smi[np.ix_(order, order)], wanted["smi"], atol=1e-10, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("path", MODELS)
def test_models(path):
    sop, wanted = load_case(path), expected(path)
    check_smi(opsvc.smi(sop), wanted)
    assert list(opsvc.compress(sop).ranks) == wanted["ranks_at_eps_1e-8"]
    for of in ("propagator", "corrected"):
        if f"smi_{of}" in wanted:
            np.testing.assert_allclose(opsvc.smi(sop, of=of).smi, wanted[f"smi_{of}"], atol=1e-12, rtol=0)
    if len(sop.terms) < 1000:
        check_smi(information.smi(sop, information.SmiSettings(route="gram"), Notes()), wanted)


def dense_schmidt_values(sop, bond, count):
    """By an SVD of the whole coefficient matrix, in product bases from plain QRs of each mode's factors."""
    triangles = [
        np.linalg.qr(np.array([full(f).ravel() for f in own]).T / mode.size**0.5)[1]
        for own, mode in zip(sop.factors, sop.modes)
    ]
    triangles = [r * np.sign(r.diagonal())[:, None] for r in triangles]
    sides, entries = ({}, {}), []
    for c, term in zip(sop.coefficients, sop.terms):
        for choice in itertools.product(
            *(
                [
                    (k, i, triangles[k][i, f])
                    for i in range(f + 1)
                    if abs(triangles[k][i, f]) > 1e-13 * abs(triangles[k][:, f]).max()
                ]
                for k, f in term
            )
        ):
            keys = [tuple((k, i) for k, i, _ in choice if i and (k > bond) == side) for side in (False, True)]
            entries.append(
                (
                    *(side.setdefault(key, len(side)) for side, key in zip(sides, keys)),
                    c * math.prod(v for _, _, v in choice),
                )
            )
    rows, columns, values = zip(*entries)
    whole = sparse.csr_array((values, (rows, columns)))
    span = np.linalg.qr(whole @ np.random.default_rng(0).normal(size=(whole.shape[1], 3 * count)))[
        0
    ]  # all of its range
    singular = np.linalg.svd(span.T @ whole, compute_uv=False)
    assert singular[-1] < 1e-15 * singular[0]
    return singular[:count] / math.sqrt(math.fsum(singular**2))


@pytest.mark.slow
@pytest.mark.parametrize("path", MODELS)
def test_models_as_mpos(path):
    sop, wanted = load_case(path), expected(path)
    mpo = opsvc.to_mpo(sop)
    for bond, (values, rank) in enumerate(zip(mpo.schmidt_values, wanted["schmidt_ranks_above_1e-12"], strict=True)):
        if len(values) != rank:  # oxazole has three values just above the cut that the reference counts below it
            assert len(values) > rank
            assert values[rank] < 1e-11
            np.testing.assert_allclose(values, dense_schmidt_values(sop, bond, len(values)), atol=1e-14, rtol=0)
    check_smi(opsvc.smi(mpo), wanted)
    if "smi_propagator" in wanted and len(mpo.modes) < 30:
        np.testing.assert_allclose(opsvc.smi(mpo, of="propagator").smi, wanted["smi_propagator"], atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    ("sample", "model"),
    [("pyrazine24", "pyrazine24"), ("butatriene", "butatriene18-linear"), ("henon-heiles", "henon-heiles6")],
)
def test_samples_are_the_published_models(sample, model):
    wanted, found = expected(SHARED / f"models/{model}.expected.json"), opsvc.smi(opsvc.load(SAMPLES / f"{sample}.op"))
    np.testing.assert_allclose(found.smi, wanted["smi"], atol=1e-10, rtol=0)
    assert found.rms == pytest.approx(wanted["rms"], rel=1e-6)  # the models' files took another value of the eV


def expectation(sop, state):
    vectors = [dense.array(state[mode.name]) for mode in sop.modes]
    values = [[np.vdot(v, full(f) @ v) / np.vdot(v, v) for f in own] for v, own in zip(vectors, sop.factors)]
    return sum(c * np.prod([values[k][f] for k, f in term]) for c, term in zip(sop.coefficients, sop.terms))


@pytest.mark.parametrize("path", READABLE)
def test_corpus(path):
    sop, wanted = load_case(path), expected(path)
    assert {mode.name: mode.size for mode in sop.modes} == dict(zip(wanted["modes"], wanted["sizes"]))
    check_smi(opsvc.smi(sop), wanted)
    if "program_energy_ev" in wanted:
        assert expectation(sop, wanted["initial_state"]).real * 27.21138386 == pytest.approx(
            wanted["program_energy_ev"], abs=1e-6
        )


@pytest.mark.parametrize("path", shared("corpus/refuse-[!g]*/expected.json"))
def test_corpus_refusals(path):
    wanted = expected(path)["refusal"]
    with pytest.raises(opsvc.InputError) as caught:
        load_case(path)
    messages = caught.value.messages
    assert "line" not in wanted or wanted["line"] in [m.line for m in messages if m.file.endswith(".op")]
    assert re.search(wanted.get("mentions", ""), " ".join(m.cause + m.hint for m in messages), re.IGNORECASE)


def test_a_gaussian_wavepacket_run_has_the_programs_energy_on_the_assumed_basis():
    sop = load_case(SHARED / "corpus/refuse-gridless-basis/expected.json")
    ground_state = np.sqrt(np.polynomial.hermite.hermgauss(21)[1])
    vectors = [np.array([0.0, 1.0]) if mode.name == "el" else ground_state / np.pi**0.25 for mode in sop.modes]
    values = [[v @ full(f) @ v for f in own] for v, own in zip(vectors, sop.factors)]
    energy = sum(c * np.prod([values[k][f] for k, f in term]) for c, term in zip(sop.coefficients, sop.terms))
    assert energy * 27.21138386 == pytest.approx(9.620000, abs=1e-6)


@pytest.mark.parametrize("path", shared("run-directories/*-q13*/input"))
def test_the_lines_that_quantics_writes_give_no_warning(path):
    need(path.exists(), "the reference data in ../shared")
    assert not [text for text in opsvc.load(path).warnings if "not read" in text]


def as_table(sop):
    """{term as (mode, rounded factor fingerprints): coefficient}, with equal terms added up."""
    probes = [np.random.default_rng(mode.size).normal(size=(2, mode.size)) for mode in sop.modes]
    prints = [[complex(u @ full(f) @ v) for f in own] for (u, v), own in zip(probes, sop.factors)]
    table = {}
    for c, term in zip(sop.coefficients.tolist(), sop.terms):
        key = tuple((sop.modes[k].name, f"{prints[k][f]:.12g}") for k, f in term)
        table[key] = table.get(key, 0) + c
    return {key: c for key, c in table.items() if c}


def sampled(cores, states):
    """⟨u|O|v⟩ for product states, from plain cores."""
    carry = np.ones((len(states[0][0]), 1))
    for core, (u, v) in zip(cores, states):
        carry = np.einsum("sa,si,aijb,sj->sb", carry, u, core, v, optimize=True)
    return carry[:, 0]


@pytest.mark.slow
@pytest.mark.parametrize("path", READABLE)
def test_corpus_round_trips(path, tmp_path):
    sop = load_case(path)
    small = math.prod(mode.size for mode in sop.modes) <= 800 and len(sop.terms) < 200
    wanted = as_table(sop)
    opsvc.save(sop, tmp_path / "h.op")
    opsvc.save(sop, tmp_path / "h.json")
    for again in (opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp"), opsvc.load(tmp_path / "h.json")):
        assert again.modes == sop.modes
        assert as_table(again) == pytest.approx(wanted, rel=1e-13, abs=0)
        if small:
            assert np.linalg.norm(again.to_dense() - sop.to_dense()) <= 1e-11 * np.linalg.norm(sop.to_dense())
    assert json.loads((tmp_path / "h.json").read_text())["format"] == "opsvc.sop"

    try:
        opsvc.save(sop, tmp_path / "h.npz")
    except opsvc.LimitError:
        assert path.parent.name in ("kinetic-taylor-48", "iron-carbonyl-large")  # their dense cores pass the limit
        return
    # Between states of random signs ⟨u|Δ|v⟩ has the mean square ‖Δ‖², so no difference of norms is needed.
    # Where there are many modes, v is u on all but a few, or every term's element would vanish.
    random, states = np.random.default_rng(0), []
    for mode in sop.modes:
        u, v = random.choice([-1.0, 1.0], (2, 48, mode.size)) / mode.size**0.5
        states.append((u, np.where(random.random((48, 1)) < 2 / len(sop.modes), v, u)))
    values = [
        np.array([np.einsum("si,ij,sj->s", u, full(f), v, optimize=True) for f in own])
        for (u, v), own in zip(states, sop.factors)
    ]
    direct = sop.coefficients @ np.prod([own[row] for own, row in zip(values, sop.terms.table(len(sop.modes)))], axis=0)
    with np.load(tmp_path / "h.npz") as stored:
        found = sampled([stored[f"core_{k}"] for k in range(len(sop.modes))], states)
    assert np.linalg.norm(found - direct) <= 1e-11 * np.linalg.norm(direct)
    if small:
        assert np.linalg.norm(opsvc.load(tmp_path / "h.npz").to_dense() - sop.to_dense()) <= 1e-11 * np.linalg.norm(
            sop.to_dense()
        )
