"""What the program itself appends to a run's `input`: its version, and the input of each continuation."""

from __future__ import annotations

import re
from collections.abc import Iterator

from opsvc.base.notes import Notes
from opsvc.base.text.source import Place, Source, line_at

_END = re.compile(r"(?im)^[ \t]*end-input\b")
_VERSION = re.compile(r"(?im)^[ \t]*ProgramVersion[ \t]*=.*")
_CONTINUATION = re.compile(r"(?m)^[ \t]*###[ -]+CONTINUATION RUN[ -]+###")
_OPERATOR_SECTION = re.compile(r"(?i)(primitive-basis|pbasis|operator|parameter|labels|hamiltonian)-section")


def first_run(source: Source, notes: Notes) -> Source:
    """The text without those additions. Its lines keep their numbers."""
    end = _END.search(source.text)
    if end is None:
        return source
    continuation = _CONTINUATION.search(source.text, end.end())
    stop = continuation.start() if continuation else len(source.text)
    if continuation:
        count = line_at(source.text, stop) - 1
        lines = source.code.split("\n")
        known = {words for _, words in _operator_lines(lines[:count])}
        changed = next((index for index, words in _operator_lines(lines[count:]) if words not in known), None)
        if changed is not None:
            text = "the input of a continuation differs here from that of the first run, whose operator is read"
            notes.add(text, where=str(Place(source, count + changed + 1)))
    text = source.text[: end.end()] + _VERSION.sub("", source.text[end.end() : stop])
    return source if text == source.text else Source(text, source.name, source.line_prefix)


def _operator_lines(lines: list[str]) -> Iterator[tuple[int, tuple[str, ...]]]:
    """The index and the words of each line that bears on the operator: in its sections, or with a -p option."""
    inside = False
    for index, line in enumerate(lines):
        words = tuple(line.split())
        if words and "-section" in words[0].lower():
            inside = bool(_OPERATOR_SECTION.match(words[0]))
        elif words and inside:
            yield index, words
        else:
            yield from ((index, words[at : at + 3]) for at, word in enumerate(words) if word == "-p")
