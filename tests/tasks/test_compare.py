"""`compare`, against dense matrices, and through each front end."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc.formats.documents.encoding import encode
from tests.servers import Server
from tests.support import SHARED, invoke, need, op_text, read, warned

ROWS = "0.01 |1 KE\n0.005 |1 q^2\n0.02 |2 KE\n0.01 |2 q^2\n0.003 |1 q |3 S1&1\n0.002 |2 q |3 S1&2"
TEXT = op_text(ROWS, "x y el")
CHANGED = op_text(ROWS + "\n0.001 |1 q |2 q\n0.0005 |1 1", "x y el")
KINDS = {"sop": lambda sop: sop, "mpo": opsvc.to_mpo, "natural": lambda sop: opsvc.compress(sop, eps=0, traceless=True)}


@pytest.mark.parametrize(("first", "second"), [("sop", "sop"), ("sop", "mpo"), ("mpo", "natural"), ("mpo", "mpo")])
@settings(max_examples=5)
@given(order=st.permutations(range(4)), seed=st.integers(0, 10**6))
def test_any_two_kinds_in_any_order_of_the_modes(first, second, order, seed):
    random, modes = np.random.default_rng(seed), [opsvc.Mode(name, size) for name, size in zip("abcd", (2, 3, 2, 3))]
    products = [
        (random.normal(), {m.name: random.normal(size=(m.size, m.size)) for m in modes if random.random() < 0.6})
        for _ in range(6)
    ]
    a, b = (opsvc.SOP.from_products(modes, some) for some in (products[:5], products))
    same, other = (opsvc.SOP.from_products([modes[k] for k in order], some) for some in (products[:5], products))
    found, change = opsvc.compare(KINDS[first](a), KINDS[second](other)), b.to_dense() - a.to_dense()
    assert found.distance == pytest.approx(np.linalg.norm(change) / np.linalg.norm(a.to_dense()), rel=1e-10)
    assert found.constant == pytest.approx(np.trace(change) / 36, abs=1e-11)
    assert all(set(part.modes) <= set(products[5][1]) for part in found.differences)
    assert opsvc.compare(KINDS[first](a), KINDS[second](same)).distance < 1e-12


def test_modes_and_bases_that_differ_say_what_to_do():
    sop, renamed = read(TEXT, points=4), read(op_text(ROWS, "y z el"), points=4)
    with pytest.raises(opsvc.InputError, match="--match x=z"):
        opsvc.compare(sop, renamed)
    assert opsvc.compare(sop, renamed, match={"x": "y", "y": "z"}).distance == 0
    with pytest.raises(opsvc.InputError, match="no mode 'w'"):
        opsvc.compare(sop, renamed, match={"x": "w"})
    with pytest.raises(opsvc.InputError, match='--basis "x=HO 4 0 1 1"'):
        opsvc.compare(read(TEXT, points=4, basis={"x": "HO 4 0 2 1"}), opsvc.to_mpo(sop))


def test_a_wall_that_hides_the_well_is_said_to():
    sop = read(op_text("1 | KE\n1d12 | q^8"), points=5)
    assert warned(opsvc.compare(sop, sop), "cannot show a difference below")


def test_the_command_shows_the_constant_the_modes_and_the_levels(tmp_path):
    (tmp_path / "a.op").write_text(TEXT)
    a, b = read(TEXT, points=4), read(CHANGED, points=4)
    opsvc.save(b, tmp_path / "b.npz")
    done = invoke("compare", "a.op", "b.npz", "--points", 4, "--levels", 2, "-o", "c.json", cwd=tmp_path)
    wanted = np.array([np.linalg.eigvalsh(sop.to_dense())[:2] for sop in (a, b)])
    np.testing.assert_allclose(opsvc.load(tmp_path / "c.json").levels, wanted, atol=1e-12)
    assert "0.0005 hartree (109.73732 cm⁻¹)" in done.stdout
    lines = [line.split() for line in done.stdout.splitlines()]
    assert ["100.0%", "x,", "y"] in lines
    first, second = wanted[:, 1] * 219474.63137
    assert ["1", f"{first:.4f}", f"{second:.4f}", f"{second - first:+.4f}"] in [line[:4] for line in lines]
    assert invoke("compare", "b.npz", "b.npz", "--points", 4, cwd=tmp_path).returncode == 2


@pytest.mark.slow
def test_the_service_takes_the_second_operator_in_every_form(tmp_path):
    a, b = read(TEXT, points=4), read(CHANGED, points=4)
    wanted = opsvc.compare(a, b)
    for name, value in (("a", "1"), ("b", "2")):  # side files of the same name
        (tmp_path / name).mkdir()
        (tmp_path / name / "h.op").write_text(op_text("1 | v", labels="v = read1d{v.dat ascii}"))
        (tmp_path / name / "v.dat").write_text(f"{value}\n" * 3)
    with Server(tmp_path, workers=1) as server, opsvc.Client(server.url) as client:
        for other in (CHANGED, json.loads(encode(b))):
            answer = server.http.post("/v1/compare", json={"op": TEXT, "other": other, "points": 4}).json()
            assert answer["distance"] == wanted.distance
        assert client.compare(a, b).differences == wanted.differences
        assert client.compare(tmp_path / "a/h.op", tmp_path / "b/h.op", points=3).constant == pytest.approx(1)
        (tmp_path / "b/v.dat").unlink()
        with pytest.raises(opsvc.InputError, match="is not there"):
            client.compare(tmp_path / "a/h.op", tmp_path / "b/h.op", points=3)
        assert "no second operator" in server.http.post("/v1/compare", json={"op": TEXT}).json()["detail"]
        assert server.http.post("/v1/smi", files={"op": TEXT, "other": TEXT}).status_code == 422


def test_one_changed_row_is_found_in_a_large_force_field():
    path = SHARED / "models/polyene39.op"
    need(path.exists(), "the reference data in ../shared")
    sop = opsvc.load(path, points=7)
    row = next(t for t, term in enumerate(sop.terms) if len(term) == 3)
    coefficients = np.where(np.arange(len(sop.terms)) == row, 1.01, 1) * sop.coefficients
    (found,) = opsvc.compare(sop, opsvc.SOP(sop.modes, sop.factors, coefficients, sop.terms)).differences
    assert found.modes == tuple(sop.modes[mode].name for mode, _ in sop.terms[row])
