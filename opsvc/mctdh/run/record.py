"""What a reader keeps of an operator's files beyond the operator, for `inspect`, `layout` and the writers."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from opsvc.base.notes import listing
from opsvc.mctdh.definitions import spelling
from opsvc.mctdh.run.worded_rows import edited_wording, worded_rows
from opsvc.mctdh.run.wording import Wording
from opsvc.operators.matrices import Array, agree
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP
from opsvc.operators.source import Share

AT_TIME_ZERO = "the operator depends on time, and is evaluated at t = 0. Choose another with --time"


@dataclass(frozen=True, eq=False)
class RunRecord:
    """What `inspect` needs to check a run directory.

    `files` holds `oper` and, where they are there, `dvr` and the start of `output`. `operator` is the name that was
    asked for. `parameters` and `cutoff` are the text's, in atomic units. The operator is the text's if `is_from_text`.
    """

    oper_name: str
    files: Mapping[str, bytes | str]
    operator: str | None
    parameters: Mapping[str, float]
    is_from_text: bool
    cutoff: float


@dataclass(frozen=True)
class RunSetup:
    """What bears on MCTDH's count of terms and on its tables.

    `sizes` are those of the ALLOC-SECTION. `scalar_count` counts the distinct numbers and names in the coefficients.
    """

    is_multi_set: bool
    sizes: Mapping[str, int]
    scalar_count: int


@dataclass(frozen=True)
class AssumedGrids:
    """The `modes` whose grid the reader assumed. Their size `is_free` unless the user gave one.

    It `is_chosen` once `--points auto` has been at work. `synonyms` are (name of a mode, label, other label) for
    factors that the reader took as one, being equal on that grid.
    """

    modes: tuple[str, ...] = ()
    is_free: bool = False
    synonyms: tuple[tuple[str, str, str], ...] = ()
    is_chosen: bool = False


@dataclass(frozen=True, eq=False)
class FileRecord:
    """`operators` names all that the file holds. `remarks` are the findings that do not bear on the result.

    `ml_tree` is the .inp's ML-BASIS-SECTION: each line's depth, with the modes of a leaf.
    `why_no_start` says why the modes have no `initial`, though the run names a start.
    An operator that `is_from_oper` has its factors as the program summed them.
    For another program's file, a written .op has the `provenance` as a comment, and the `frequencies` as parameters.
    `read_named` gives another of its operators, from its name and a basis line for each mode.
    For the system operator of MCTDH's text, the `wording` is kept. `time_is_chosen` says that --time was given.
    """

    operators: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    ml_tree: tuple[tuple[int, tuple[str, ...]], ...] = ()
    run: RunRecord | None = None
    setup: RunSetup | None = None
    is_from_oper: bool = False
    why_no_start: str = ""
    provenance: tuple[str, ...] = ()
    frequencies: Mapping[str, float] = field(default_factory=dict)
    assumed: AssumedGrids = AssumedGrids()
    read_named: Callable[[str, Mapping[str, str]], SOP] | None = None
    wording: Wording | None = None
    depends_on_time: bool = False
    time_is_chosen: bool = False
    has_parameters: bool = False

    def wording_for(self, operator: Operator) -> Wording | None:
        """None if the operator is no longer what the text says. Another size of an assumed grid does not count."""
        if self.wording is None or not isinstance(operator, SOP):
            return None
        read = self.wording.operator
        if [mode.name for mode in operator.modes] != [mode.name for mode in read.modes]:
            return None
        if operator.labels != read.labels or not np.array_equal(operator.coefficients, read.coefficients):
            return None
        for part in ("rows", "modes", "factors"):
            if not np.array_equal(getattr(operator.terms, part), getattr(read.terms, part)):
                return None
        for mode, old_mode, factors, old_factors in zip(operator.modes, read.modes, operator.factors, read.factors):
            if mode.size != old_mode.size and mode.name in self.assumed.modes:
                continue
            if mode.basis != old_mode.basis or not all(a is b or agree(a, b, 0) for a, b in zip(factors, old_factors)):
                return None
        return self.wording

    def edited(self, operator: SOP, shares: Sequence[Share]) -> FileRecord:
        """Without what was true of the files' own operator alone: its run, its remarks and its tree."""
        records = [record_of(share.operator) for share in shares]
        wordings = [record.wording_for(share.operator) for record, share in zip(records, shares)]
        read = [(record, share.operator) for record, share in zip(records, shares) if share.operator._sources]
        given = {m.name for record, sop in read for m in sop.modes if m.name not in record.assumed.modes}
        assumed = AssumedGrids(
            tuple(
                mode.name
                for mode in operator.modes
                if mode.name not in given and any(mode.name in r.assumed.modes for r in records)
            ),
            is_free=all(record.assumed.is_free for record, _ in read),
            synonyms=tuple(dict.fromkeys(entry for record in records for entry in record.assumed.synonyms)),
            is_chosen=self.assumed.is_chosen,
        )
        return replace(
            self,
            operators=tuple(dict.fromkeys(name for record in records for name in record.operators)),
            remarks=(),
            ml_tree=(),
            run=None,
            assumed=assumed,
            wording=edited_wording(operator, shares, wordings),
            depends_on_time=any(record.depends_on_time for record in records),
            time_is_chosen=any(record.time_is_chosen for record in records),
            has_parameters=any(record.has_parameters for record in records),
        )

    def written_coefficients(self, operator: SOP) -> dict[int, str]:
        wording = self.wording_for(operator)
        rows = worded_rows(wording) if wording else {}
        return {term: spelling.product_text(row.coefficient) for term, row in rows.items()}

    def other_operators(self, operator: Operator) -> list[str]:
        return [name for name in self.operators if name != (operator.options.get("operator") or "system")]

    def losses(self, operator: Operator, kept: Collection[str] = ()) -> list[str]:
        """What the files have beyond this operator's numbers, and beyond the operators that are `kept`."""
        lost = []
        if others := [name for name in self.other_operators(operator) if name not in kept]:
            lost.append(f"the operator{'s' * (len(others) > 1)} {listing(others, 20)}")
        if self.depends_on_time:
            lost.append(f"the dependence on Time, evaluated at t = {operator.options.get('time') or 0:g}")
        if self.has_parameters or (self.run and self.run.parameters):
            lost.append("the parameters, which become numbers")
        return lost

    @property
    def is_multi_set(self) -> bool:
        """Without an .inp, and so without a `setup`, a run is taken to be single-set."""
        return self.setup is not None and self.setup.is_multi_set


def record_of(operator: Operator) -> FileRecord:
    """An empty one for an operator that no reader has made."""
    record = operator._sources.record if isinstance(operator, SOP) and operator._sources else None
    return record if isinstance(record, FileRecord) else FileRecord()


def with_zeros(operator: SOP, terms: Sequence[int] | Array) -> SOP:
    """These terms get the coefficient 0. All keep their numbers, by which the record knows them."""
    coefficients = operator.coefficients.copy()
    coefficients[terms] = 0
    return replace(operator, coefficients=coefficients)


def without_timed_terms(operator: Operator) -> tuple[Operator, int]:
    """The operator with zeros for the terms whose rows a written .op keeps with their Time, and their number."""
    record = record_of(operator)
    wording = record.wording_for(operator) if record.depends_on_time and not record.time_is_chosen else None
    if wording is None:
        return operator, 0
    assert isinstance(operator, SOP)
    timed = wording.terms[np.isin(wording.rows, wording.timed_rows)]
    return with_zeros(operator, timed), len(timed)


def with_record(operator: SOP, record: FileRecord) -> SOP:
    """For an operator that a reader has made."""
    assert operator._sources is not None
    return replace(operator, _sources=replace(operator._sources, record=record))
