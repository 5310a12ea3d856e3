"""Splitting a file into its sections."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.base.text.source import Place, Source, line_at
from opsvc.errors import nearest
from opsvc.mctdh.syntax import grammar

OPERATOR_KINDS = ("OP_DEFINE", "PARAMETER", "LABELS", "HAMILTONIAN")
RUN_KINDS = ("PRIMITIVE-BASIS", "SPF-BASIS", "ML-BASIS", "OPERATOR")
IGNORED_KINDS = ("RUN", "INIT_WF", "INTEGRATOR", "ALLOC")
_READ_KINDS = OPERATOR_KINDS + RUN_KINDS
_MOST_MARKER_LINES = 100_000
_TITLE_SEARCH_LENGTH = 20_000  # characters of an OP_DEFINE-SECTION
_MISSPELLING_SIMILARITY = 0.82  # an unknown section of an .inp that is this like a known one is refused
_SPELLINGS = {"PBASIS": "PRIMITIVE-BASIS", "SBASIS": "SPF-BASIS", "MLBASIS": "ML-BASIS"}
# Prose is allowed outside the sections, but these look like something that slipped out of one.
_STRAY = re.compile(rf"^[ \t]*(?:[^|\n]{{1,60}}\|[^|\n]{{0,60}}\w|{grammar.NAME}[ \t]*=[ \t]*\S)", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Section:
    """`body` is the text between the markers without comments, and starts in line `line` of `source`."""

    kind: str
    name: str
    source: Source
    line: int
    body: str

    @property
    def place(self) -> Place:
        return Place(self.source, self.line)

    def lines(self) -> list[str]:
        lines = self.body.split("\n")
        longest = max(map(len, lines))
        if longest > limits.LINE_LENGTH.most:
            with Place(self.source, self.line + [len(line) for line in lines].index(longest)).locating_errors():
                limits.LINE_LENGTH.check(longest, "this line")
        return lines

    def statements(self) -> Iterator[tuple[Place, str]]:
        """Each line that is not blank."""
        for number, text in enumerate(self.lines(), self.line):
            if text and not text.isspace():
                yield Place(self.source, number), text


@dataclass(frozen=True)
class SectionedFile:
    """A file's sections up to its end marker. The rest starts at `tail_offset` of its code, in line `tail_line`."""

    source: Source
    sections: list[Section] = field(default_factory=list)
    tail_offset: int = 0
    tail_line: int = 0

    def of_kind(self, kind: str) -> list[Section]:
        return [section for section in self.sections if section.kind == kind]


@dataclass(frozen=True)
class _Marker:
    """A word that opens or closes a section, or ends the file, at the offsets `start` to `end`.

    `type` is OPENER, CLOSER or END. It is `alone` if its line holds nothing but markers.
    """

    type: str
    kind: str
    name: str
    line: int
    start: int
    end: int
    alone: bool


def _tokens(text: str, start: str) -> list[Any]:
    """The rules of sections.lark are flat, and take any text."""
    return grammar.parser("sections").parse(text, start=start).children


def _markers(source: Source, begin: int) -> Iterator[_Marker]:
    """Openers that start a line, closers that start or end one, and end markers that stand alone."""
    code = source.code
    lowered = code.encode("ascii", "replace").lower()  # one byte a character, so positions carry over
    starts: set[int] = set()
    for needle in (b"-section", b"end-operator", b"end-input"):
        at = lowered.find(needle, begin)
        while at >= 0 and len(starts) < _MOST_MARKER_LINES:
            starts.add(code.rfind("\n", 0, at) + 1)
            at = code.find("\n", at)
            at = lowered.find(needle, at) if at >= 0 else -1
    line, counted_up_to = 1, 0
    for start in sorted(starts):
        line += code.count("\n", counted_up_to, start)
        counted_up_to, end = start, code.find("\n", start)
        text = code[start : end if end >= 0 else len(code)]
        with Place(source, line).locating_errors():
            limits.LINE_LENGTH.check(len(text), "this line")
        tokens = _tokens(text, "markers")
        for index, token in enumerate(tokens):
            first, last = index == 0, index == len(tokens) - 1
            after_closer = not first and tokens[index - 1].type == "CLOSER"
            before_marker = not last and tokens[index + 1].type in ("OPENER", "END")
            alone = (first or after_closer) and (last or before_marker)
            in_position = {"OPENER": first or after_closer, "CLOSER": first or last or before_marker, "END": alone}
            if in_position.get(token.type):
                kind, *name = re.split("(?i)-section_?", str(token), maxsplit=1)
                kind = kind.upper().removeprefix("END-")
                yield _Marker(
                    type=token.type,
                    kind=_SPELLINGS.get(kind, kind),
                    name="".join(name),
                    line=line,
                    start=start + token.start_pos,
                    end=start + token.end_pos,
                    alone=alone,
                )


def split(source: Source, notes: Notes, begin: int = 0) -> SectionedFile:
    """The sections of the text from position `begin` on."""
    markers = list(_markers(source, begin))
    sections: list[Section] = []
    opener: _Marker | None = None
    gap_start = begin
    for marker, following in zip(markers, [*markers[1:], None]):
        place = Place(source, marker.line)
        if opener is None:
            closed_next = following is not None and (following.type, following.kind) == ("CLOSER", marker.kind)
            if marker.type == "CLOSER" and marker.alone:
                hint = f"Look for a misspelt or missing {marker.kind}-SECTION above it."
                raise place.error(f"this closes a {marker.kind}-SECTION that was never opened", hint)
            opens = marker.type == "OPENER" and (closed_next or (marker.alone and marker.kind in _READ_KINDS))
            if (
                opens
                or marker.type == "END"
                or (marker.type == "OPENER" and marker.kind in IGNORED_KINDS and marker.alone)
            ):
                _note_strays(source, gap_start, marker.start, notes)
                if marker.type == "END":
                    return SectionedFile(source, sections, marker.end, marker.line)
                opener = marker
        elif marker.type == "CLOSER" and (
            marker.kind == opener.kind or (opener.kind in IGNORED_KINDS and marker.kind not in _READ_KINDS)
        ):
            indent = " " * (opener.end - source.code.rfind("\n", 0, opener.end) - 1)
            body = indent + source.code[opener.end : marker.start]
            sections.append(Section(opener.kind, opener.name, source, line=opener.line, body=body))
            opener, gap_start = None, marker.end
        elif (marker.alone or marker.type == "CLOSER") and not (
            opener.kind == "OP_DEFINE" and _in_title(source.code[opener.end : marker.start])
        ):
            raise place.error(
                f"the {opener.kind}-SECTION of line {opener.line} is not closed before this line",
                f"End it with 'end-{opener.kind.lower()}-section'.",
            )
    if opener is not None:
        raise source.last_place().error(
            f"the file ends inside the {opener.kind}-SECTION of line {opener.line}",
            f"It may have been cut off. If it is whole, add 'end-{opener.kind.lower()}-section'.",
        )
    _note_strays(source, gap_start, len(source.code), notes)
    return SectionedFile(source, sections, len(source.code), line_at(source.code, len(source.code)))


def _in_title(text: str) -> bool:
    return "title" in text[:_TITLE_SEARCH_LENGTH].lower() and "end-title" not in text[:_TITLE_SEARCH_LENGTH].lower()


def _note_strays(source: Source, start: int, end: int, notes: Notes) -> None:
    if match := _STRAY.search(source.code, start, end):
        notes.add(
            "this looks like a row or a definition, but stands outside every section, so it is not read",
            where=str(Place(source, line_at(source.code, match.start()))),
        )


def check_kinds(sectioned_file: SectionedFile, notes: Notes, *, is_inp: bool) -> None:
    """Refuse a section that may hold part of the operator and cannot be read."""
    for section in sectioned_file.sections:
        if section.name and section.kind != "HAMILTONIAN":
            raise section.place.error(f"a {section.kind}-SECTION takes no name", "Remove what follows SECTION.")
        if section.kind == "DISSIPATION":
            notes.add("the DISSIPATION-SECTION is no part of the Hamiltonian, and is skipped", where=str(section.place))
        elif section.kind not in _READ_KINDS + IGNORED_KINDS:
            guess = nearest(section.kind, [*_READ_KINDS, *_SPELLINGS])
            if not is_inp or difflib.get_close_matches(
                section.kind, [*_READ_KINDS, *_SPELLINGS], cutoff=_MISSPELLING_SIMILARITY
            ):
                raise section.place.error(f"the {section.kind}-SECTION is not known", guess or "Remove it.")
            notes.add(f"the {section.kind}-SECTION is not known, and is skipped", where=str(section.place))


def note_tail(sectioned_file: SectionedFile, notes: Notes) -> None:
    """Warn of sections that follow the end marker."""
    if re.search(r"(?im)^[ \t]*\S+-section(_\S+)?[ \t]*$", sectioned_file.source.code[sectioned_file.tail_offset :]):
        where = str(Place(sectioned_file.source, sectioned_file.tail_line))
        notes.add("the sections after this end marker are not read, as MCTDH stops here", where=where)


def title(sections: list[Section]) -> str:
    for section in sections:
        body = section.body[:_TITLE_SEARCH_LENGTH]
        if "title" in re.sub("(?i)end-title", "", body).lower():
            tokens = _tokens(body, "op_define")
            start = next((token.end_pos for token in tokens if token.type == "TITLE"), len(body))
            end = next((token.start_pos for token in tokens if token.type == "END_TITLE"), len(body))
            lines = (" ".join(line.split()) for line in body[start:end].strip().removeprefix("=").split("\n"))
            return "\n".join(line for line in lines if line)
    return ""


def is_run_input(source: Source) -> bool:
    """Whether the text is an `.inp`, judged by its sections, as its name may be anything."""
    for marker in _markers(source, 0):
        if marker.type == "END":
            break
        if marker.type == "CLOSER" and marker.kind in (*RUN_KINDS, "RUN", "DIRDYN"):
            return True
    return False
