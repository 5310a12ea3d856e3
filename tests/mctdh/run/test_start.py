"""The start of an INIT_WF-SECTION, against analytic values."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc.formats.documents.decoding import decode
from opsvc.formats.documents.encoding import encode
from opsvc.formats.npz import read_npz, write_npz
from opsvc.mctdh.run.record import record_of
from opsvc.tasks import perform
from opsvc.tasks.convert import ConvertOptions
from tests.support import op_text, read, section, warned

NAMED = {
    "well": "0.5 | KE | 1 | 1\n1.0 | q^2 | 1 | 1",
    "dipole": "-2.0 | q | 1 | S1&2",
    "pair": "1.0 | q | 1 | 1\n1.0 | 1 | q | 1",
    "shifted": "1.0 | q | q | 1\n1.0 | 1 | q | 1",
    "upper": "1.0 | 1 | 1 | S2&2",
    "flat": "1.0 | q^2 | 1 | 1",
    "faulty": "nothing | q | 1 | 1",
}
ROWS = "1.0 | KE | 1 | 1\n0.5 | q^2 | 1 | 1\n1.0 | 1 | KE | 1\n0.5 | 1 | q^2 | 1\n3.0 | 1 | 1 | S2&2\n0.1 | q | q | 1"
OP = op_text(ROWS, "x y el", parameters="shift = 0.5") + "".join(
    f"HAMILTONIAN-SECTION_{name}\nmodes | x | y | el\n{rows}\nend-hamiltonian-section\n" for name, rows in NAMED.items()
)
GROUND = "HO 0 0 1"


def started(x, y=GROUND, after="", basis="HO 40 0 1 1", op=OP, **options):
    bases = section("PRIMITIVE-BASIS", f"x {basis}\ny HO 40 0 1 1\nel el 2")
    return read(op, bases + section("INIT_WF", f"build\nx {x}\ny {y}\nend-build\n{after}"), **options)


@pytest.mark.parametrize("basis", ["HO 40 0 1 1", "sin 70 -9 9", "FFT 64 -9 9"])
@pytest.mark.parametrize(
    ("x", "after", "energy"),
    [
        ("HO 1 0.5 1", "", 1 + 0.5 + 0.125),
        ("ho 2*shift 0 27.21138386 , eV 2", "", 0.5 + (2 + 0.5) / 4 + 0.5),
        ("Gauss 0 -1 0.5", "", 0.5 + (0.5 + 0.125) + 0.5),
        ("HO 1 1 1 1 pop = 3", "init_state = 2", 0.5 + 2.5 + 1 + 3),
        (GROUND, "operate=dipole", 0.5 + 1.5 + 3),
        (GROUND, "operate = shifted", 1.5 + (0.5 + 0.5 * 1.5) / 1.5),
    ],
)
def test_energies(x, after, energy, basis):
    found = opsvc.inspect(started(x, after=after, basis=basis))
    assert found.initial_energy == pytest.approx(energy, abs=1e-8)
    assert not warned(found, "start")


def test_the_momentum_s_sign_and_phase():
    mode = started("HO 1 0.7 0", basis="FFT 32 -4 4").modes[0]
    assert mode.initial == pytest.approx(np.exp(0.7j * (mode.grid - 1)) / np.sqrt(32))


def test_eigenf_euclid_and_map():
    # ¼p² + x² has mω = 2, so its second state has ⟨x²⟩ = 3/4 and ⟨p²⟩ = 3.
    assert opsvc.inspect(started("map y", "HO 1 0 1")).initial_energy == pytest.approx(2.1)
    assert opsvc.inspect(started("eigenf well pop=2")).initial_energy == pytest.approx(0.5 + 0.375 + 1.5)
    assert started("euclid 3").modes[0].initial.tolist() == np.eye(40)[2].tolist()


@pytest.mark.parametrize(("basis", "m", "ell"), [("0 all", 0, 3), ("2 all", 2, 5), ("1 even", 1, 4), ("0 odd", 0, 3)])
def test_a_legendre_function_has_its_angular_momentum(basis, m, ell):
    sop = started(f"Leg {m} {ell} sym", basis=f"Leg 9 {basis}", op=op_text("1.0 | j^2"))
    assert sop.factors[0][1] @ sop.modes[0].initial == pytest.approx(ell * (ell + 1) * sop.modes[0].initial)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"after": "file = other"}, "not the product"),
        ({"after": "A-coeff\n1 1 (1,0)\nend-A-coeff"}, "not the product"),
        ({"after": "orthogonalise"}, "not known"),
        ({"after": "init_state = 3"}, "from 1 to 2"),
        ({"after": "operate=pair"}, "no single product"),
        ({"after": "operate=upper"}, "annihilates"),
        ({"after": "operate=absent"}, "no HAMILTONIAN-SECTION_absent"),
        ({"after": "operate=faulty"}, "'nothing'"),
        ({"x": "HO 0 0"}, "not of the form"),
        ({"x": "HO 0 0 1 1 periodic"}, "not of the form"),
        ({"x": "HO 0 0 (1,1)"}, "parentheses"),
        ({"x": "HO centre 0 1"}, "'centre'"),
        ({"x": "HO 900 0 1"}, "vanishes"),
        ({"x": "HO 0 0 1 pop=41"}, "from 1 to 40"),
        ({"x": "gauss 0 0 0"}, "not positive"),
        ({"x": "sphfbr 0 sym"}, "is not read"),
        ({"x": "Leg 0 0 sym"}, "only on a Leg basis"),
        ({"x": "eigenf pair"}, "other modes"),
        ({"x": "eigenf flat"}, "degenerate"),
        ({"x": "eigenf well", "basis": "sin 1400 -9 9"}, "too long"),
        ({"x": "map y", "y": "map x"}, "no function"),
        ({"x": "map y", "basis": "HO 40 1 1 1"}, "different grids"),
    ],
)
def test_no_mode_has_a_start_where_it_is_no_known_product(arguments, reason):
    sop = started(**{"x": GROUND} | arguments)
    assert [mode.initial for mode in sop.modes] == [None] * 3
    assert not sop.warnings
    assert reason in record_of(sop).why_no_start


def test_inspect_and_an_npz_say_why_there_is_none():
    sop = started(GROUND, after="file = other")
    found = opsvc.inspect(sop)
    assert found.initial_energy is None
    assert warned(found, "no start state", "file=other", "(.inp line 11)")
    assert warned(perform(sop, ConvertOptions(to="npz")), "no start state")


def test_options_and_masses():
    moved = started("HO shift 0 1", params={"shift": 2})
    assert (opsvc.inspect(moved).initial_energy, moved.warnings) == (pytest.approx(3), ())
    assert warned(started(GROUND, params={"mass_x": 2}), "built with mass 1")
    inp = section("PRIMITIVE-BASIS", "x sin 5 0 1") + section("INIT_WF", "build\nx euclid 2\nend-build")
    assert read(op_text("1.0 | q"), inp, basis={"x": "sin 9 0 1"}).modes[0].initial is None


def test_the_start_travels_through_every_conversion():
    sop = started("HO 1 0.5 1", "HO -1 0 1", "init_state=2")
    mpo = perform(sop, ConvertOptions(to="mpo"))
    results = [
        sop,
        mpo,
        opsvc.compress(sop, eps=1e-12),
        perform(sop, ConvertOptions(max_terms=6)),
        perform(mpo, ConvertOptions(to="sop")),
    ]
    results += [decode(json.loads(encode(result)), "document") for result in results]
    for result in [*results, read_npz(write_npz(mpo), "h.npz")]:
        assert not result.warnings
        for mode, original in zip(result.modes, sop.modes, strict=True):
            assert (mode.initial.tolist(), mode.grid.tolist()) == (original.initial.tolist(), original.grid.tolist())
        assert opsvc.inspect(result).initial_energy == pytest.approx(1.125 + 1 + 3 - 0.1)


def test_faulty_vectors():
    for vector in ([1, 0, 0], [0, 0], [1, np.nan]):
        with pytest.raises(opsvc.InputError, match="start of mode 'a'"):
            opsvc.Mode("a", 2, initial=vector)
    mode = opsvc.Mode("a", 2, initial=[0, 3])
    assert mode == replace(mode, initial=None)
    assert opsvc.inspect(opsvc.SOP.from_products([mode], [(1, {"a": [5, 7]})])).initial_energy == pytest.approx(7)
    stream = io.BytesIO()
    np.savez(stream, core_0=np.eye(2)[None, :, :, None], state_0=np.ones(3))
    mpo = read_npz(stream.getvalue(), "h.npz")
    assert mpo.modes[0].initial is None
    assert warned(mpo, "'state_0' is not read")


WORDS = [
    "0",
    "1",
    "-1",
    "1d300",
    "1d-320",
    "1/0",
    "2,nmwl",
    "0,nmwl",
    "1,",
    "pop=2",
    "pop=",
    "sym",
    "well",
    "y",
    "!",
    "é",
]


@settings(max_examples=40)
@given(st.sampled_from(["HO", "gauss", "Leg", "eigenf", "euclid", "map"]), st.lists(st.sampled_from(WORDS), max_size=4))
def test_a_line_gives_a_normalised_start_or_a_reason(kind, words):
    sop = started(" ".join([kind, *words]), basis="Leg 5 0 all", op=op_text("1.0 | q"))
    vector = sop.modes[0].initial
    assert record_of(sop).why_no_start if vector is None else np.linalg.norm(vector) == pytest.approx(1)
