"""No real natpot was at hand: these fits come from the tests' own writer, and meet its dense potential."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.mctdh.binary import mutation
from tests.mctdh.binary.writing import integers, joined, natpot, reals
from tests.support import close, op_text, read, refusal, section, warned

GRIDS = {"x": (3, 0, 1), "y": (4, -1, 2), "z": (2, 1, 3), "w": (3, 1, 2)}
PAIR = {name: GRIDS[name] for name in "xy"}
RECORDS, POTENTIAL = natpot(PAIR, [["x"], ["y"]], 0, [0, 3])


def bases(grids):
    return {name: "sin {} {} {}".format(*grid) for name, grid in grids.items()}


def given_fit(rows="1 | V", records=RECORDS, grids=PAIR, labels="V = natpot{fit}", **more):
    text = op_text(rows, " ".join(grids), labels=labels)
    return {"op": text, "files": {"fit/natpot": joined(records)}, "basis": bases(grids)} | more


def potential_of(sop):
    return sop.to_dense().diagonal().reshape([mode.size for mode in sop.modes])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.permutations("xyzw"), st.sets(st.integers(1, 3)), st.integers(0, 3), st.permutations([1, 2, 3, 2]))
def test_any_division_into_modes_gives_the_dense_potential(order, cuts, contracted, counts):
    edges = [0, *sorted(cuts), 4]
    modes = [order[start:end] for start, end in itertools.pairwise(edges)]
    records, potential = natpot(GRIDS, modes, contracted % len(modes), counts[: len(modes)])
    sop = read(**given_fit("2.5 |3 V", records, GRIDS))
    close(potential_of(sop), 2.5 * potential)
    assert sop._combined_modes == tuple(tuple(mode) for mode in modes if len(mode) > 1)
    assert warned(sop, "layout of a natpot has not been compared")
    assert warned(sop, "order of the terms") == (len(modes) > 2)


def test_the_lowest_mode_runs_fastest():
    records, _ = natpot(dict.fromkeys("xyz", (2, 0, 1)), [["x"], ["y"], ["z"]], 1, [2, 0, 2])
    records[-8:] = map(reals, [[1, 0], [0, 1], [1, 1], [2, 2], [3, 3], [4, 4], [1, 0], [0, 1]])
    sop = read(**given_fit(records=records, grids=dict.fromkeys("xyz", (2, 0, 1))))
    assert potential_of(sop)[:, 0, :].tolist() == [[1, 3], [2, 4]] and len(sop.terms) == 4


def test_modes_are_matched_by_name_beside_other_operators():
    grids = {name: GRIDS[name] for name in "yzx"}
    close(potential_of(read(**given_fit("1 |1 V |2 q", grids=grids))), np.einsum("xy,z->yzx", POTENTIAL, [1, 3]))


def test_with_ignore_one_label_serves_several_pairs():
    grids = {"a": PAIR["y"], "b": PAIR["x"], "c": PAIR["y"]}
    sop = read(**given_fit("1 |2&1 V\n2 |2&3 V", grids=grids, labels="V = natpot{./fit ignore}"))
    close(potential_of(sop), POTENTIAL.T[:, :, None] + 2 * POTENTIAL[None])


def test_old_headers_and_records_after_the_fit_are_skipped():
    records, potential = natpot(PAIR, [["x"], ["y"]], 1, [2, 0], version=8.3017)
    close(potential_of(read(**given_fit(records=[*records, b"for plots"]))), potential)


@pytest.mark.parametrize("name", ["run/natpot", "natpot"])
def test_the_folder_called_name_is_the_runs(name):
    inp = section("RUN", "propagation name = run") + section("PBASIS", "\n".join(map(" ".join, bases(PAIR).items())))
    sop = read(op_text("1 | V", "x y", labels="V = natpot{name}"), inp, {name: joined(RECORDS)})
    close(potential_of(sop), POTENTIAL)


def replaced(index, record):
    return [*RECORDS[:index], record, *RECORDS[index + 1 :]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"records": replaced(0, reals(13.01))}, "npotminmax -srf"),
        ({"records": natpot(PAIR, [["x"], ["y"]], 0, [0, 3], subtracted=1)[0]}, "subtracted"),
        ({"records": RECORDS[:-1]}, "cut short"),
        ({"records": replaced(len(RECORDS) - 1, reals([1, 2, np.nan, 4]))}, "not finite"),
        ({"records": replaced(len(RECORDS) - 1, reals([1, 2, 3]))}, "24 bytes, and not 32"),
        ({"records": replaced(22, integers(1))}, "do not divide up"),
        ({"records": replaced(25, integers(1, 2**31 - 1))}, "cut short"),
        ({"files": {"fit/natpot": "text"}}, "base64"),
        ({"files": {"fit/cpd": b""}}, "npotminmax -srf"),
        ({"grids": PAIR | {"y": (4, -1, 2.001)}}, '--basis "y=sin 4 -1.0 2.0"'),
        ({"grids": PAIR | {"y": (5, -1, 2)}}, "4 points"),
        ({"grids": {"x": PAIR["x"], "Y": PAIR["y"]}}, "a mode 'y' that this operator lacks"),
        ({"rows": "1 |2&1 V"}, "the cell names y, x"),
        ({"rows": "1 | V*q"}, "no other factor"),
        ({"rows": "1 | V^2"}, "no power"),
        ({"rows": "1 | V | q"}, "two cells of this row act on mode 'y'"),
        ({"labels": "V = natpot{fit ignore}"}, "must name 2 different modes"),
        ({"labels": "V = natpot{fit other}"}, "natpot{FOLDER ignore}"),
        (
            {
                "rows": "1 |1&2 V |3&4 V",
                "labels": "V = natpot{fit ignore}",
                "grids": PAIR | {"a": PAIR["x"], "b": PAIR["y"]},
            },
            "only one natpot",
        ),
    ],
)
def test_refusals(change, words):
    error = refusal(**given_fit(**change))
    assert words in str(error) and error.file


def test_an_upload_that_kept_its_last_name_is_found():
    close(potential_of(read(**given_fit(files={"natpot": joined(RECORDS)}))), POTENTIAL)


def test_edited_fits_are_read_or_refused():
    random = np.random.default_rng(0)
    assert {mutation.check((None, "natpot"), random.bytes(6)) for _ in range(40)} == {True, False}
