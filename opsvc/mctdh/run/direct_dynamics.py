"""Quantics' direct dynamics, in which a table holds only what is added to the Hamiltonian, such as a CAP."""

from __future__ import annotations

import re
from collections.abc import Iterator

from opsvc.base.text.source import Place, line_at
from opsvc.mctdh.syntax.sections import Section, SectionedFile

_SECTION = re.compile(r"(?i)(?<!\S)(?:end-)?dirdyn-section(?!\S)")
_TOKEN = re.compile(r"!?[=,]|[^\s=,;()]+")
_CAUSE = "this is a direct dynamics run: its kinetic energy and its surfaces are made as it goes, and are in no table"


def refuse_direct_dynamics(inp: SectionedFile) -> None:
    hint = "Give a model that is fitted to the run's database, as an .op."
    for section in inp.of_kind("RUN"):
        for place, keyword in _keywords(section):
            if keyword.lower() == "direct":
                raise place.error(_CAUSE, hint, keyword)
    if match := _SECTION.search(inp.source.code, 0, inp.tail_offset):
        place = Place(inp.source, line_at(inp.source.code, match.start()))
        raise place.error(_CAUSE, f"{hint} If the run does not use the DIRDYN-SECTION, remove it.")


def _keywords(section: Section) -> Iterator[tuple[Place, str]]:
    """The words that are neither a keyword's value nor part of the title."""
    title_is_closed, in_title = "end-title" in section.body.lower(), False
    for place, text in section.statements():
        tokens = _TOKEN.findall(text)
        for before, token in zip(["", *tokens], tokens):
            if in_title:
                in_title = token.lower() != "end-title"
            elif before not in ("=", ","):
                in_title = token.lower() == "title"
                yield place, token
        title_is_on_next_line = [token.lower() for token in tokens[-1:]] == ["title"]
        in_title = in_title and (title_is_closed or title_is_on_next_line)
