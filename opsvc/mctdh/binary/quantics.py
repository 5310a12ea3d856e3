"""The tags of Quantics' `oper`."""

from __future__ import annotations

import re

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import listing
from opsvc.errors import InputError
from opsvc.mctdh.binary.blocks import ModeBlock, read_basis_block, unseen
from opsvc.mctdh.binary.records import Records
from opsvc.mctdh.binary.tables import Recipes, RowRanges, Tables, check_no_time, state_count
from opsvc.mctdh.binary.values import ByTag, decoded
from opsvc.operators.matrices import Array

_VERSIONS = (13.01, 13.2)
_WITHOUT_MATRICES = {
    "ldd": "direct dynamics: its surfaces are computed during the run",
    "lgwp": "a run with Gaussian wavepackets: its operators are not on a grid",
    "ltraj": "a run with trajectories: its operators are not on a grid",
}
# What it means if one of these tags is not zero.
_UNSEEN = {
    "dentype": "a density operator",
    "lmulpack": "several packets",
    "lrunml mlham_optree hmlop": "an operator for a multilayer tree",
    "lnpot": "a natpot",
    "ltdh": "a time-dependent Hartree operator",
    "lsocbas": "a spin-orbit basis",
    "lebcont": "an electronic continuum",
    "lebonly": "a run with electronic states alone",
    "lsysshell": "a system with shells",
    "loptcontract": "contracted operators",
    "lanalpes": "an analytic surface",
    "klha htmderiv": "a local harmonic approximation",
    "ddsi ddsf": "surfaces of direct dynamics",
    "nstatecap": "a CAP on single states",
    "iqconst": "a coordinate that is held constant",
    "iLMR": "an operator of the LMR kind",
    "fterm nrdf": "terms of an unknown kind",
}
_BY_FACTOR = ("htmtype", "htmdof", "htmadof", "htmndof", "htmmode", "htmmuld", "htmform", "htmshift", "zhop")
_HEADINGS = re.compile(
    r"(start|end) (array dimensions|dvr definition|grd definition)"
    r"|end (opertitle|oper info|hops)|creation date|hops \d+"
)
_KNOWN_TAGS = (
    "actmod apar autocap basis cicocut dbdegen dbdisp dbdlength dbmaxe dbmemdim dbminwgt dbpntgp ddcoo dddbhar "
    "dddbvar dddiab dddvmin dde0 ddextcmd ddlaenge ddmindb ddname ddsf ddsi ddtransdim deflabel deflabop dentype "
    "dercpdim diag dofspf elbnd eltot fchkcmd feb febcont fkoe fterm ftime gdim gwpm gwpphase gwptrjdir gwptrjlaenge "
    "gwptype hamdim hamilton hamlab hamLMR hlsym hmlop hopdim hopfile hopidef hopilab hopipar hoplab hoprpar hopsdim "
    "hsym hterm htmadof htmderiv htmdim htmdof htmfac htmform htmmode htmmuld htmndof htmshift htmsym htmtype "
    "idpestest iLMR ipbaspar iqconst isysshell kact kf khtot khzahl ki kinop klha ksf ksi ktot ktwin kzahl lanalpes "
    "lcap lcivec ldbsmall ldd lddmctdh lddrddb lddsym lddtrans lddwrdb ldecoup ldiabdb ldvr ldynspf leb lebcont "
    "lebonly lfchk lgausspot lgwp lmulpack lmult lnpot loptcontract lpestest lqcsimulate lrefdbrd lrunml lsacas "
    "lsocbas lsysshell ltdh ltraj lupdhes mass maxcivec maxdef maxdim maxfac maxgwp maxham maxhop maxhpar maxhtm "
    "maxkoe maxLMR maxmoco maxmuld maxmultblk maxnspfdof maxpack maxqcsta maxrdf maxsta maxtape mbaspar meb minfac "
    "mkoe mlham_optree modelabel mulddim mulddof mulddof2 muldsize natm nddstate ndof ndofdd ndofddpes nmode nmulddof "
    "nmulpot nodiag nopdof nopmode npar npesopt nrdf nspfdof nsplnames nsplpaths nstatecap opdofspf opmodelabel "
    "opnspfdof opspfdof optitle pesopts rpar rpbaspar rqconst socdim spfdof splnames splpaths splunits xatnam xend "
    "xmass zham zhop zhun zpesopts "
)


def read_quantics(records: Records) -> Tables:
    values = ByTag(records, last="end hops")
    values.check_whole()
    _check_features(values)
    bases = read_basis_block(values)
    dofs = len(bases.names)
    modes = _modes(values, dofs)
    check_no_time(dofs, values.integer("nopdof"), values.integer("fkoe"), values.integer("ftime"))
    rows, factor_count, parameter_count = values.count("ktot"), values.count("htmdim", 1), values.count("npar")
    limits.TERMS.check(rows, "the file")
    by_factor = {name: values.integers(name, factor_count) for name in _BY_FACTOR}
    data = {
        factor: values.reals(f"hops {factor}", len(values.record(f"hops {factor}")) // 8)
        for factor in range(1, factor_count + 1)
        if values.all(f"hops {factor}")
    }
    return Tables(
        is_quantics=True,
        title="\n".join(map(decoded, values.all("optitle")[:-1])).strip(),
        parameters=list(zip(values.names("apar", parameter_count, 16), values.reals("rpar", parameter_count).tolist())),
        masses=values.reals("mass", dofs),
        bases=bases,
        modes=modes,
        operators=_operators(values, len(modes.modes), state_count(bases, modes)),
        hamilton=values.integers("hamilton", rows * (dofs + 1)).reshape(rows, dofs + 1),
        diag=values.integers("diag", rows * len(modes.modes)).reshape(rows, len(modes.modes)),
        by_row={name: values.integers(name, rows) for name in ("kact", "ktwin", "ki", "kf", "autocap")},
        by_factor=by_factor,
        recipes=_recipes(values, factor_count),
        data=data,
        hopsdim=values.count("hopsdim"),
        warnings=_warnings(values),
    )


def _check_features(values: ByTag) -> None:
    def is_set(tag: str) -> bool:
        return any(np.frombuffer(record, np.uint8).any() for record in values.all(tag))

    for tag, run in _WITHOUT_MATRICES.items():
        if is_set(tag):
            raise InputError(f"this is {run}, so the file holds no matrices to read ({tag})")
    for tags, feature in _UNSEEN.items():
        for tag in filter(is_set, tags.split()):
            raise unseen(f"{feature} ({tag})")


def _warnings(values: ByTag) -> list[str]:
    warnings = []
    if values.records.version not in _VERSIONS:
        warnings.append(
            f"no oper file of Quantics {values.records.version:g} has been compared; it is read by its tags"
        )
    known = set(_KNOWN_TAGS.split())
    if unknown := [tag for tag in values.positions if tag not in known and not _HEADINGS.fullmatch(tag)]:
        warnings.append(
            f"the oper file has tags that are not known, and are taken to change nothing: {listing(unknown)}"
        )
    return warnings


def _lists(values: ByTag, lengths_tag: str, count: int, joined_tag: str) -> list[Array]:
    """Lists of integers that are stored end to end."""
    lengths = values.integers(lengths_tag, count).astype(np.int64)
    if lengths.min() < 0:
        raise values.records.misfit(f"<{lengths_tag}> holds a negative length")
    return np.split(values.integers(joined_tag, int(lengths.sum())), np.cumsum(lengths)[:-1])


def _modes(values: ByTag, dofs: int) -> ModeBlock:
    modes = _lists(values, "nspfdof", values.count("nmode", 1), "spfdof")
    return ModeBlock(
        [[dof - 1 for dof in mode.tolist()] for mode in modes],
        values.integers("dofspf", dofs).tolist(),
        values.integer("feb") - 1,
        bool(values.integer("lmult")),
    )


def _operators(values: ByTag, mode_count: int, states: int) -> list[RowRanges]:
    count = values.count("hamdim", 1)
    ranges = [values.integers(name, count).tolist() for name in ("zham", "khtot", "kzahl", "nmulpot")]
    own = [
        values.integers(name, count * states * mode_count).reshape(count, states, mode_count)
        for name in ("khzahl", "zhun")
    ]
    return [RowRanges(*fields) for fields in zip(values.names("hamlab", count, 32), *ranges, *own)]


def _recipes(values: ByTag, factor_count: int) -> Recipes:
    count = values.count("hopdim", 1)
    width = max(1, len(values.record("hoprpar")) // (8 * count))
    return Recipes(
        _lists(values, "htmfac", factor_count, "hterm"),
        values.names("hoplab", count, 32),
        values.integers("hopfile", count),
        values.reals("hoprpar", width * count)[::width],
    )
