"""The numbers that each panel shows, and where, against dense calculations and the documents."""

import json
from dataclasses import replace

import numpy as np
import pytest

import opsvc
from opsvc.formats.documents.encoding import encode
from tests import dense
from tests.support import SAMPLES, op_text, read

NAMES, SIZES = ["v10a", "v6a", "v1", "v9a", "el"], [3, 3, 3, 3, 2]
SOP = opsvc.load(SAMPLES / "pyrazine4.op", points=3)
MATRIX = SOP.to_dense()
SMI = opsvc.smi(SOP)


def ticks(axis):
    return {int(position): label.get_text() for position, label in zip(axis.get_ticklocs(), axis.get_ticklabels())}


def legend(owner):
    return [text.get_text() for text in owner.get_texts()]


def column(line, x):
    return line.get_ydata()[line.get_xdata() == x]


def check_modes_along_x(axes):
    assert ticks(axes.xaxis) == dict(enumerate(NAMES))
    left, right = axes.get_xlim()
    assert -1 < left < 0 and 4 < right < 5


def with_entries(entries):
    matrix = np.zeros((5, 5))
    for pair, value in entries.items():
        matrix[pair] = value
    return replace(SMI, smi=matrix + matrix.T)


@pytest.mark.parametrize(("omit", "shown"), [([], [0, 1, 2, 3, 4]), (["v6a", "el"], [0, 2, 3])])
def test_the_map_shows_the_smi_under_the_names_of_its_modes(omit, shown):
    figure = opsvc.plot(SMI, omit=omit)
    axes, colour_bar = figure.axes
    image, wanted = axes.images[-1].get_array(), dense.smi(MATRIX, SIZES)[np.ix_(shown, shown)]
    np.testing.assert_allclose(image.filled(0), wanted, atol=1e-12)
    np.testing.assert_array_equal(image.mask, np.eye(len(shown)))
    assert ticks(axes.xaxis) == ticks(axes.yaxis) == dict(enumerate(NAMES[k] for k in shown))
    assert (colour_bar.get_ylabel(), colour_bar.get_yscale()) == ("SMI", "log")
    assert axes.get_title() == ("SMI of H, without v6a, el" if omit else "SMI of H")
    assert figure.get_suptitle() == "Pyrazine: 4 modes, 2 states"
    assert list(map(legend, figure.legends)) == [["zero: the diagonal, or below 1e-14"]]


@pytest.mark.parametrize(
    ("values", "limits"),
    [((3e-5, 0.02), (1e-5, 0.1)), ((0.01, 0.01), (1e-3, 0.01)), ((2e-14, 5.0), (1e-14, 10)), ((9e-15, 0.5), (0.1, 1))],
)
def test_the_colour_scale_spans_the_decades_of_the_entries(values, limits):
    _, colour_bar = opsvc.plot(with_entries({(0, 1): values[0], (2, 3): values[1]})).axes
    assert colour_bar.get_ylim() == pytest.approx(limits, rel=1e-12, abs=0)


def test_each_sign_has_its_own_colours_on_one_scale():
    axes, *colour_bars = opsvc.plot(with_entries({(0, 1): 2e-3, (0, 2): -0.3})).axes
    _, negative, positive = axes.images
    assert (negative.get_array()[0, 2], positive.get_array()[0, 1]) == (0.3, 2e-3)
    assert (negative.colorbar.ax.get_ylabel(), positive.colorbar.ax.get_ylabel()) == (
        "negative entries, in magnitude",
        "positive entries",
    )
    assert [bar.get_ylim() for bar in colour_bars] == [pytest.approx((1e-3, 1))] * 2
    for magnitude in (1e-3, 1):
        (red, _, blue, _), (other_red, _, other_blue, _) = negative.to_rgba(magnitude), positive.to_rgba(magnitude)
        assert red > blue + 0.1 and other_blue > other_red + 0.1
    assert all(sum(image.to_rgba(1e-3)) > sum(image.to_rgba(1)) + 1 for image in (negative, positive))  # darker


def test_rounding_is_neither_negative_nor_coloured():
    (axes,) = opsvc.plot(with_entries({(0, 1): -9e-15, (0, 2): 9e-15})).axes
    assert len(axes.images) == 1
    _, colour_bar = opsvc.plot(with_entries({(0, 1): -9e-15, (0, 2): 0.5})).axes
    assert colour_bar.get_ylabel() == "SMI"


@pytest.mark.parametrize("count", [2, 50, 51, 100, 233])
def test_thinned_ticks_stand_at_their_own_modes(count):
    names = tuple(f"m{k}" for k in range(count))
    shown = ticks(opsvc.plot(replace(SMI, modes=names, smi=np.zeros((count, count)))).axes[0].xaxis)
    assert shown == {k: names[k] for k in shown}
    assert {0, count - 1} <= shown.keys()
    assert len(shown) == count if count <= 50 else 25 <= len(shown) <= 50


@pytest.mark.parametrize(
    ("result", "omit", "words"),
    [(SMI, ["v6"], "no mode 'v6'"), (SMI, NAMES, "no mode to draw"), (SOP, ["el"], "cannot apply")],
)
def test_what_cannot_be_omitted(result, omit, words):
    with pytest.raises(opsvc.InputError, match=words):
        opsvc.plot(result, omit=omit)


@pytest.mark.parametrize("as_mpo", [False, True])
def test_eigenvalues_stand_over_their_modes_and_eps_over_d_parts_them(as_mpo):
    axes = opsvc.plot(opsvc.compress(opsvc.to_mpo(SOP) if as_mpo else SOP, eps=0.01)).axes[0]
    kept, discarded, threshold = axes.lines
    for k in range(len(SIZES)):
        spectrum = dense.spectrum(dense.tensor(MATRIX, SIZES), k)
        np.testing.assert_allclose(column(kept, k), spectrum[spectrum > 0.002], rtol=1e-9)
        lost = column(discarded, k)
        np.testing.assert_allclose(lost[lost > 1e-14], spectrum[(spectrum <= 0.002) & (spectrum > 1e-14)], rtol=1e-9)
    assert (list(threshold.get_ydata()), threshold.get_linewidth() > 0) == ([0.002, 0.002], True)
    assert [line.get_label() for line in axes.lines] == ["kept", "discarded", "ε/d, ε = 0.01"]
    assert legend(axes.get_legend()) == ["kept", "discarded", "ε/d, ε = 0.01"]
    assert axes.get_yscale() == "log"
    check_modes_along_x(axes)


def test_a_cut_by_rank_is_marked_midway_and_only_where_something_is_lost():
    products = [(4, {0: [1, 1, -1, -1], 1: [1, -1]}), (2, {0: [1, -1, 1, -1]}), (1, {0: [1, -1, -1, 1], 2: [1, -1]})]
    axes = opsvc.plot(opsvc.compress(dense.built([4, 2, 2], products), eps=0, max_rank=2)).axes[0]
    kept, discarded = axes.lines
    np.testing.assert_allclose(column(kept, 0), [16 / 21, 4 / 21])
    np.testing.assert_allclose(column(discarded, 0)[0], 1 / 21)
    (dash,) = (segment for segment in axes.collections[0].get_segments() if len(segment))
    np.testing.assert_allclose(dash, [[-0.4, 2 / 21], [0.4, 2 / 21]])
    assert legend(axes.get_legend()) == ["kept", "discarded", "cut"]


def test_the_mark_of_a_cut_is_above_every_discarded_value():
    natural = opsvc.compress(read(op_text("1 | q"), points=3), max_rank=1)
    (axes,) = opsvc.plot(replace(natural, eigenvalues=(np.array([0.9, 0.1, 1e-8]),))).axes
    np.testing.assert_allclose(axes.collections[0].get_segments()[0][:, 1], 0.3)


@pytest.mark.parametrize(("least", "drawn", "note"), [(0.0, 1e-20, "\n(smaller ones at 1e-20)"), (1e-19, 1e-19, "")])
def test_the_label_says_when_eigenvalues_are_raised_into_view(least, drawn, note):
    natural = replace(opsvc.compress(read(op_text("1 | q"), points=3)), eigenvalues=(np.array([1, least]),))
    (axes,) = opsvc.plot(natural).axes
    assert (list(axes.lines[1].get_ydata()), axes.get_ylabel()) == ([drawn], "1-SRDM eigenvalue" + note)


@pytest.mark.parametrize(
    ("make", "panels"),
    [
        (opsvc.to_mpo, 2),
        (lambda sop: opsvc.to_mpo(sop, max_bond=3), 2),
        (lambda sop: opsvc.compress(opsvc.to_mpo(sop), max_rank=2), 3),
    ],
)
def test_bonds_and_schmidt_values_stand_between_their_modes(make, panels):
    mpo = make(SOP)
    figure, values = opsvc.plot(mpo), dense.tensor(dense.from_document(json.loads(encode(mpo))), SIZES)
    assert [axes.get_subplotspec().get_geometry() for axes in figure.axes] == [(panels, 1, k, k) for k in range(panels)]
    bonds, schmidt = figure.axes[-2:]
    assert len(bonds.patches) == len(SIZES) - 1
    for k, bar in enumerate(bonds.patches):
        wanted = np.sqrt(dense.spectrum(values, *range(k + 1)))
        wanted = wanted[wanted > 1e-12]
        assert (bar.get_center()[0], bar.get_y(), bar.get_height()) == pytest.approx((k + 0.5, 0, len(wanted)))
        assert 0.5 < bar.get_width() <= 1
        np.testing.assert_allclose(column(schmidt.lines[0], k + 0.5), wanted, atol=1e-12)
    assert (bonds.get_ylabel(), bonds.get_yscale()) == ("bond dimension", "linear")
    assert all(tick == int(tick) for tick in bonds.get_yticks())
    assert (schmidt.get_ylabel(), schmidt.get_yscale()) == ("Schmidt value", "log")
    check_modes_along_x(bonds)
    check_modes_along_x(schmidt)


def test_weighted_figures_say_so_and_show_the_weighted_numbers():
    smi = opsvc.smi(SOP, of="propagator", weight=0.3)
    axes = opsvc.plot(smi).axes[0]
    assert axes.get_title() == "SMI of 1 − iΔt·H, weighted (R = 0.3)"
    np.testing.assert_allclose(axes.images[-1].get_array().filled(0), json.loads(encode(smi))["smi"], atol=1e-14)

    natural = opsvc.compress(SOP, weight=0.4)
    axes = opsvc.plot(natural).axes[0]
    assert axes.get_ylabel().startswith("1-SRDM eigenvalue, weighted (R = 0.4)")
    for k, mode in enumerate(json.loads(encode(natural))["modes"]):
        assert column(axes.lines[0], k).tolist() == mode["eigenvalues"][: len(mode["nspos"])]

    mpo = opsvc.to_mpo(SOP, eps=1e-3, weight=0.5)
    axes = opsvc.plot(mpo).axes[1]
    assert axes.get_ylabel() == "Schmidt value, weighted (R = 0.5)"
    assert [column(axes.lines[0], k + 0.5).tolist() for k in range(4)] == json.loads(encode(mpo))["schmidt_values"]
