"""The names that modes get in MCTDH's files: the same in an operator and in a tree."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from opsvc.base.notes import Notes, listing
from opsvc.operators.mode import Mode

KEYWORDS = re.compile(r"(?i)-(section|title|operator|input)")
_UNSAFE = re.compile(r"[^!-~]|[|#!;=\[\]]|/\*|^-")
_ONE_NAME_IN_A_LIST = re.compile(r"(?:[^,(]|\([^()]*\))+")


def written_names(modes: Sequence[Mode], notes: Notes) -> list[str]:
    names, taken = [], {mode.name for mode in modes}
    for mode in modes:
        name = KEYWORDS.sub(r"_\1", _UNSAFE.sub("_", mode.name))[:60]
        if not _ONE_NAME_IN_A_LIST.fullmatch(name):
            name = re.sub(r"[,()]", "_", name)
        if name != mode.name or name == "Time":
            name = next(
                n for n in itertools.chain([name], (f"{name}{i}" for i in itertools.count(1))) if n not in taken
            )
            taken.add(name)
            notes.add(
                f"mode '{mode.name}' is written as '{name}', since its name would break the syntax", kind="renamed"
            )
        names.append(name)
    if unusual_names := [name for name in names if not re.fullmatch(r"\w{1,16}", name)]:
        notes.add(f"MCTDH is known to take mode names of up to 16 letters and digits, unlike {listing(unusual_names)}")
    return names
