"""What a reader keeps of an operator's files beyond the operator, for `inspect`, `layout` and the writers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP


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

    It `is_chosen` once `--points auto` has been at work. `synonyms` are (position of a mode, label, other label) for
    factors that the reader took as one, being equal on that grid.
    """

    modes: tuple[str, ...] = ()
    is_free: bool = False
    synonyms: tuple[tuple[int, str, str], ...] = ()
    is_chosen: bool = False


@dataclass(frozen=True, eq=False)
class FileRecord:
    """`operators` names all that the file holds. `remarks` are the findings that do not bear on the result.

    `ml_tree` is the .inp's ML-BASIS-SECTION: each line's depth, with the modes of a leaf.
    `why_no_start` says why the modes have no `initial`, though the run names a start.
    An operator that `is_from_oper` has its factors as the program summed them.
    For another program's file, a written .op has the `provenance` as a comment, and the `frequencies` as parameters.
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

    @property
    def is_multi_set(self) -> bool:
        """Without an .inp, and so without a `setup`, a run is taken to be single-set."""
        return self.setup is not None and self.setup.is_multi_set


def record_of(operator: Operator) -> FileRecord:
    """An empty one for an operator that no reader has made."""
    record = operator._sources.record if isinstance(operator, SOP) and operator._sources else None
    return record if isinstance(record, FileRecord) else FileRecord()


def with_record(operator: SOP, record: FileRecord) -> SOP:
    """For an operator that a reader has made."""
    assert operator._sources is not None
    return replace(operator, _sources=replace(operator._sources, record=record))
