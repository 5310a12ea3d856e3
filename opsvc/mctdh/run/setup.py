"""What an `.inp` says about the run beyond its operator, and the slips in that which would stop the run."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from opsvc.base.notes import Notes, listing
from opsvc.base.text.source import Place
from opsvc.errors import nearest
from opsvc.mctdh.run.cost import DEFAULT_SIZES, Rows, sizes_exceeded
from opsvc.mctdh.run.record import RunSetup, record_of
from opsvc.mctdh.run.run_input import COUNT, keywords, ml_nodes, spf_groups
from opsvc.mctdh.syntax.sections import SectionedFile
from opsvc.operators.sop import SOP

_NO_OPERATORS = ("system", "real-only")  # what expect takes beside the names of operators


def _keywords(inp: SectionedFile, kind: str) -> Iterator[tuple[Place, str, str]]:
    """Each keyword of a section in lower case, with its place and value. A '!' cancels one."""
    for section in inp.of_kind(kind):
        for line, text in enumerate(section.body.split("\n"), section.line):
            for word, _, value in keywords(text):
                yield Place(section.source, line), word.lower(), value


def read_setup(inp: SectionedFile | None, scalar_count: int = 0) -> RunSetup | None:
    if inp is None:
        return None
    is_multi_set = any(word == "multi-set" for _, word, _ in _keywords(inp, "SPF-BASIS"))
    sizes = {word: int(value) for _, word, value in _keywords(inp, "ALLOC") if COUNT.fullmatch(value)}
    return RunSetup(is_multi_set and not inp.of_kind("ML-BASIS"), sizes, scalar_count)


def check_setup(inp: SectionedFile, grid_sizes: Mapping[str, int], operators: Collection[str], remarks: Notes) -> None:
    """`grid_sizes` are those of the run's modes, and `operators` names all that the files hold."""
    _check_operator_names(inp, operators, remarks)
    if any(word == "exact" for _, word, _ in _keywords(inp, "RUN")):
        return  # such a run has no single-particle functions
    if any(ml_nodes(inp)):
        _check_tree(inp, grid_sizes, remarks)
        _check_integrator(inp, remarks)
        return
    for section in inp.of_kind("SPF-BASIS"):
        for modes, counts in spf_groups(section, grid_sizes, Notes()):
            names = [name for _, name in reversed(modes)]
            _check_leaf(modes[0][0], names, max(counts, default=0), grid_sizes, remarks)


def _check_operator_names(inp: SectionedFile, operators: Collection[str], remarks: Notes) -> None:
    for kind, keyword in (("RUN", "expect"), ("INIT_WF", "operate")):
        for place, word, value in _keywords(inp, kind):
            for name in re.findall(r"[^\s,()]+", value) if word == keyword else ():
                if name not in operators and name.lower() not in _NO_OPERATORS:
                    text = f"{keyword} names the operator '{name}', but there is no HAMILTONIAN-SECTION_{name}"
                    remarks.add(f"{text}. {nearest(name, operators)}".rstrip(". "), where=str(place))


def _check_leaf(place: Place, names: Collection[str], count: int, sizes: Mapping[str, int], remarks: Notes) -> None:
    if all(name in sizes for name in names) and count > (points := math.prod(sizes[name] for name in names)):
        text = f"{count:,} functions are asked for {listing(list(names))}, whose basis has only {points:,} points"
        remarks.add(text, where=str(place), kind="more functions than points")


def _check_tree(inp: SectionedFile, grid_sizes: Mapping[str, int], remarks: Notes) -> None:
    counts_to_come: dict[int, Iterator[int]] = {}  # by depth: the functions that the open node gives its children
    for node in ml_nodes(inp):
        count = next(counts_to_come.get(node.depth - 1, iter(())), 0)
        counts_to_come[node.depth] = iter(node.counts)
        if node.modes:
            _check_leaf(node.place, node.modes, count, grid_sizes, remarks)
        elif node.counts and count > (products := math.prod(node.counts)):
            text = f"{count:,} functions are asked for this node, whose children span only {products:,}"
            remarks.add(text, where=str(node.place), kind="more functions than products")


def _check_integrator(inp: SectionedFile, remarks: Notes) -> None:
    for place, word, _ in _keywords(inp, "INTEGRATOR"):
        if word.partition("/")[0] == "cmf":
            text = "CMF is the integration scheme, but a multilayer tree is known to run only with VMF"
            remarks.add(f"{text}. Write VMF, with one integrator for all", where=str(place))


def check_tables(sop: SOP, notes: Notes) -> None:
    """Warn of the tables that the .inp leaves too small, from the least that each must hold."""
    record, sources = record_of(sop), sop._sources
    if record.setup is None or sources is None or record.run is not None:  # a run that has an `oper` had room
        return
    # A function of several modes is one row, however many terms it makes here.
    _, firsts = np.unique(sources.lines.astype(np.int64) * len(sources.places) + sources.files, return_index=True)
    rows = Rows.of(sop, np.sort(firsts), is_multi_set=record.setup.is_multi_set)
    kept = Rows.of(sop, np.sort(firsts[sop.coefficients[firsts] != 0]), is_multi_set=record.setup.is_multi_set)
    label_and_separator = 2
    least = {
        "maxkoe": int(rows.copies().sum()),
        "maxhtm": record.setup.scalar_count,
        "maxhop": record.setup.scalar_count,
        "maxfac": label_and_separator * (kept.cost().longest_sum or 0),
    }
    sizes = {**DEFAULT_SIZES, **record.setup.sizes}
    if exceeded := sizes_exceeded(least, record.setup.sizes):
        tables = "; ".join(f"{key} is {sizes[key]}, and needs at least {size}" for key, size in exceeded.items())
        notes.add(
            f"MCTDH's tables are too small for this operator: {tables}. Raise them in the .inp's ALLOC-SECTION, "
            "unless the run is for Quantics, which sizes them itself"
        )
