"""The records of Heidelberg's `oper`, in their order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from opsvc.base import limits
from opsvc.errors import InputError
from opsvc.mctdh.binary.blocks import read_basis_block, read_mode_block, unseen
from opsvc.mctdh.binary.records import Records
from opsvc.mctdh.binary.tables import Recipes, RowRanges, Tables, check_no_time, state_count
from opsvc.mctdh.binary.values import InOrder, decoded, split_names


class _Layout(NamedTuple):
    """Which of the three records that come and go a release writes."""

    table_sizes: bool
    row_flags: bool
    operator_trees: bool


_EARLY, _MIDDLE, _LATE = _Layout(False, False, False), _Layout(False, True, True), _Layout(True, True, False)
_LAYOUTS = {8.4016: _EARLY, **dict.fromkeys((8.5014, 8.6002, 8.6003, 8.6004, 8.6005), _MIDDLE), 8.6007: _LATE}
_BY_FACTOR = ("htmtype", "htmsym", "htmdof", "htmadof", "htmndof", "htmmode", "htmmuld", "htmform", "htmshift")


def read_heidelberg(records: Records) -> Tables:
    if records.version in _LAYOUTS:
        return _read(InOrder(records), _LAYOUTS[records.version])
    failures = []
    for layout in (_MIDDLE, _LATE, _EARLY):
        values = InOrder(records)
        try:
            tables = _read(values, layout)
        except InputError as error:
            failures.append((values.position, error))
            continue
        tenths, patch = divmod(round(records.version * 10_000), 1000)
        tables.warnings.append(
            f"no oper file of release {tenths / 10}.{patch} has been compared; it fits the layout of another, "
            "and is read as that"
        )
        return tables
    raise max(failures, key=lambda failure: failure[0])[1]


def _read(values: InOrder, layout: _Layout) -> Tables:
    if layout.table_sizes:
        values.integers("table sizes", 15)
    bases = read_basis_block(values)
    dofs = len(bases.names)
    modes = read_mode_block(values, dofs)
    mode_count, states = len(modes.modes), state_count(bases, modes)
    title = []
    while (line := decoded(values.sized("title", 240))).lower() != "end-title":
        title.append(line)
    values.sized("date", 100)
    masses = values.reals("mass", dofs)
    parameters = _parameters(values)
    if values.integers("nstate, npacket", 2).tolist() != [states, 1]:
        raise unseen("several packets, or two different numbers of states")
    nopmode, nopdof = values.integers("nopmode, nopdof", 2).tolist()
    check_no_time(dofs, nopdof, dofs + 1, -1)
    if nopmode <= mode_count:
        raise values.records.misfit("the coefficients have no mode")
    for _ in range(nopmode - mode_count):
        values.integers("opspfdof", 2)
    values.integer("opdofspf")
    operator_count, rows, fkoe, ftime = values.integers("hamdim, ktot, fkoe, ftime", 4).tolist()
    check_no_time(dofs, nopdof, fkoe, ftime)
    if operator_count < 1:
        raise values.records.misfit("it holds no operator")
    limits.TERMS.check(rows, "the file")
    values.integer("mkoe")
    operators = [_operator(values, dofs, mode_count, states) for _ in range(operator_count)]
    _zeros(values, "iqconst", 3 * dofs, "a coordinate that is held constant")

    hamilton = values.integers("hamilton", rows * (dofs + 1)).reshape(rows, dofs + 1)
    diag, *_ = [values.integers(name, rows * mode_count) for name in ("diag", "kinop", "hsym", "hlsym")]
    by_row = {name: values.integers(name, rows) for name in ("kact", "ktwin", "ki", "kf")}
    if layout.row_flags:
        _zeros(values, "row flags", rows, "rows with a mark of unknown meaning")
    factor_count = values.count("htmdim", 1)
    by_factor = {name: values.integers(name, factor_count) for name in _BY_FACTOR}
    recipes = _recipes(values, factor_count)
    by_row["autocap"] = values.integers("autocap", rows)
    hopsdim = values.count("hopsdim")
    by_factor["zhop"] = values.integers("zhop", factor_count)
    if values.integers("lcap, lcdvr, ltdvr, lnpot", 4)[1:].any():
        raise unseen("a natpot, CDVR or TDVR (lnpot, lcdvr, ltdvr)")
    _zeros(values, "iLMR", 1, "an operator of the LMR kind")
    for _ in range(operator_count if layout.operator_trees else 0):
        _zeros(values, "mlham_optree", 1, "an operator for a multilayer tree")

    data = {}
    for factor in (np.flatnonzero(by_factor["zhop"] > 0) + 1).tolist():
        record = values.record(f"hops {factor}")
        if len(record) % 8:
            raise values.records.misfit(f"the record of factor {factor} does not hold reals")
        data[factor] = np.frombuffer(record, "<f8")
    if values.position < len(values.records):
        raise values.records.misfit("records are left over at its end")
    return Tables(
        is_quantics=False,
        title="\n".join(title).strip(),
        parameters=parameters,
        masses=masses,
        bases=bases,
        modes=modes,
        operators=operators,
        hamilton=hamilton,
        diag=diag.reshape(rows, mode_count),
        by_row=by_row,
        by_factor=by_factor,
        recipes=recipes,
        data=data,
        hopsdim=hopsdim,
        warnings=[],
    )


def _zeros(values: InOrder, name: str, count: int, feature: str) -> None:
    if values.integers(name, count).any():
        raise unseen(f"{feature} ({name})")


def _parameters(values: InOrder) -> list[tuple[str, float]]:
    count = values.count("npar")
    record = values.sized("apar, rpar", 24 * count)
    return list(zip(split_names(record[: 16 * count], 16), np.frombuffer(record[16 * count :], "<f8").tolist()))


def _operator(values: InOrder, dofs: int, mode_count: int, states: int) -> RowRanges:
    (name,) = values.names("hamlab", 1, 32)
    values.integer("nodiag")
    first, count, correlated, nmulpot = values.integers("zham, khtot, kzahl, nmulpot", 4).tolist()
    if nmulpot:  # it may add records, so it is named before they fail to fit
        raise unseen("a potential on several modes (nmulpot)")
    counts, firsts = [], []
    for _ in range(states):
        counts.append(values.integers("khzahl", dofs)[:mode_count])
        firsts.append(values.integers("zhun", mode_count))
    return RowRanges(name, first, count, correlated, nmulpot, np.array(counts), np.array(firsts))


def _recipes(values: InOrder, factor_count: int) -> Recipes:
    values.integer("minfac")
    of_factor = [values.counted_integers("hterm") for _ in range(factor_count)]
    for _ in range(values.count("mulddim")):  # the sets of DOFs, which no factor that is read refers to
        values.integer("muldsize")
        values.counted_integers("mulddof")
    count = values.count("hopdim")
    labels = values.names("hoplab", count, 32)
    values.integers("hopilab", count)
    families = values.integers("hopfile", count)
    width = values.count("maxhpar", 1)
    values.integers("hopipar", width * count)
    numbers = values.reals("hoprpar", width * count)[::width]
    values.sized("pesopts", 240 * (len(values.counted_integers("zpesopts", width)) // width))
    return Recipes(of_factor, labels, families, numbers)
