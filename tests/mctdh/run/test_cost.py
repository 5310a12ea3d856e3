"""MCTDH's count of terms, and the tables that a written operator needs."""

import itertools
import json
import re

import pytest

import opsvc
from opsvc.mctdh.run import cost
from tests.support import invoke, op_text, read, section, warned

BASES = section("PRIMITIVE-BASIS", "el el 3\nx HO 4 0 1 1\ny HO 4 0 1 1\nz HO 4 0 1 1")
MULTI_SET = BASES + section("SPF-BASIS", "multi-set\nx = 1,1,1\ny = 1,1,1\nz = 1,1,1")


def written(folder, op, inp):
    (folder / "h.op").write_text(op)
    (folder / "h.inp").write_text(inp)
    return json.loads(invoke("convert", "h.op", "--inp", "h.inp", "--to", "op", "--json", cwd=folder).stdout)


def sizes(document):
    return {key: int(size) for key, size in re.findall(r"(max\w+) = (\d+)", document["inp"])}


@pytest.mark.parametrize(
    ("rows", "inp", "terms", "factors"),
    [
        ("1 |2 KE\n1 |2 q^2\n1 |3 q", BASES, 2, 2),
        ("1 |2 q |3 q\n1 |2 q |3 q^2\n1 |2 q |4 q", BASES, 2, 4),
        ("1 |2 q |3 q\n1 |2 q |3 q^2\n1 |2 q^2 |3 q\n1 |2 q^2 |3 q^2", BASES, 2, 4),  # no term has two sums
        ("1 |2 q |3 q\n1 |2 q |3 q |4 q", BASES, 1, 3),
        ("1 |2 q\n0 |3 q\n2 |2 1", BASES, 2, 1),
        ("1 |1 S1&2 |2 q\n1 |1 S1&1 |2 q\n1 |3 q", BASES, 2, 3),
        ("1 |1 S1&2 |2 q\n1 |1 S1&1 |2 q\n1 |3 q", MULTI_SET, 6, 6),
        ("1 |1 Z1&2 |2 q |3 q\n1 |1 S1&2 |2 q |3 q^2", MULTI_SET, 2, 4),
    ],
)
def test_rows_are_summed_as_mctdh_sums_them(rows, inp, terms, factors, tmp_path):
    op = op_text(rows, "el x y z")
    found, document = opsvc.inspect(read(op, inp)), written(tmp_path, op, inp)
    assert (found.mctdh_terms, found.mctdh_factors) == (terms, factors)
    assert (document["mctdh_terms"], document["mctdh_factors"]) == (terms, factors)


def test_there_is_no_count_for_an_mpo_or_for_too_many_rows(monkeypatch):
    sop = read(op_text("1 |1 q |2 q", "x y"))
    assert opsvc.inspect(opsvc.to_mpo(sop)).mctdh_terms is None
    monkeypatch.setattr(cost, "_MOST_CELLS", 2)
    assert opsvc.inspect(sop).mctdh_terms is None


def test_each_distinct_coefficient_takes_a_label(tmp_path):
    modes = [f"m{k}" for k in range(20)]
    sets = itertools.islice(itertools.combinations(range(1, 21), 4), 4100)
    op = op_text("\n".join(f"{n}.5 " + " ".join(f"|{k} q" for k in s) for n, s in enumerate(sets)), " ".join(modes))
    inp = section("PRIMITIVE-BASIS", "\n".join(f"{mode} HO 2 0 1 1" for mode in modes))
    document = written(tmp_path, op, inp)
    assert sizes(document).keys() == {"maxkoe", "maxhtm", "maxhop"}
    assert min(sizes(document).values()) > 4100
    assert warned(opsvc.inspect(read(op, inp)), "maxkoe is 4000, and needs at least 4100", "maxhtm", "maxhop")
    assert not warned(opsvc.inspect(read(document["op"], document["inp"])), "too small")


def test_in_multi_set_a_row_counts_for_each_pair_of_states(tmp_path):
    op = op_text("\n".join(f"1 |2 q^{a} |3 q^{b}" for a in range(1, 11) for b in range(1, 11)), "el x y")
    bases = section("PRIMITIVE-BASIS", "el el 50\nx sin 4 0.9 1.1\ny sin 4 0.9 1.1")
    assert not sizes(written(tmp_path, op, bases))
    assert sizes(written(tmp_path, op, bases + section("SPF-BASIS", "multi-set\nx = 1\ny = 1"))) == {"maxkoe": 5500}
