"""What an `.inp` says about the operator: its file, overrides, basis lines and active modes."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from opsvc.base.notes import Notes
from opsvc.base.text.source import Place
from opsvc.errors import nearest
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.sections import Section, SectionedFile

Statement = tuple[Place, str]  # a line, or the part of it that is still to be read

COUNT = re.compile(r"[0-9]{1,9}")
_ALTER_MARKER = re.compile(r"(?i)(?<!\S)(end-)?alter-(parameter|label)s?(?!\S)")
_KEYWORD = re.compile(r"([^\s=<>]+)\s*(?:([=<>])\s*([^\s=,]+(?:\s*,\s*[^\s=,]+)*)?)?")
_NODE = re.compile(r"\s*(\d{1,9})\s*>\s*(.*)")
_NAME_IN_LEAF = re.compile(r"(?:[^\s,(]|\([^\s()]*\))+")
_FILE_KEYWORDS = ("opname", "oppath", "parfile")
_SPF_KEYWORDS = ("packet", "packets")


@dataclass
class RunInput:
    """`file_names` holds opname, oppath and parfile; `parameters` and `labels` hold the lines of the alter blocks.

    `basis_lines` holds the text after each mode's name, and `energy_cut` the place of a 'v < 1.0'.
    """

    file_names: dict[str, Statement] = field(default_factory=dict)
    parameters: list[Statement] = field(default_factory=list)
    labels: list[Statement] = field(default_factory=list)
    basis_lines: dict[str, list[Statement]] = field(default_factory=dict)
    energy_cut: Place | None = None


def read_run_input(sectioned_file: SectionedFile, notes: Notes) -> RunInput:
    run = RunInput()
    if match := re.search(r"(?m)^[ \t]*#include\b", sectioned_file.source.text):
        where = sectioned_file.source.place_at(match.start())
        notes.add("#include is read as a comment, as MCTDH does without -cpp", where=str(where))
    for section in sectioned_file.of_kind("OPERATOR"):
        _read_operator_section(section, run, notes)
    for section in sectioned_file.of_kind("PRIMITIVE-BASIS"):
        for place, text in section.statements():
            name, *rest = text.split(None, 1)
            if name[0] == "!":
                if grammar.without_cancelled(text, place).strip():
                    raise place.error("'!' does not start a comment in MCTDH", "Start a comment with '#'.")
                continue
            run.basis_lines.setdefault(name, []).append((place, "".join(rest)))
    return run


def _read_operator_section(section: Section, run: RunInput, notes: Notes) -> None:
    block: tuple[str, Place] | None = None
    for place, line in section.statements():
        parts = _ALTER_MARKER.split(line)  # text, then for each marker: its "end-", its kind, and the text after it
        for index in range(0, len(parts), 3):
            text = parts[index]
            if text.strip() and block is None:
                _read_keywords(text, place, run, notes)
            elif text.strip() and block is not None:
                (run.parameters if block[0] == "parameter" else run.labels).append((place, text))
            if index + 2 < len(parts):
                closes, kind = bool(parts[index + 1]), parts[index + 2].lower()
                if (block and block[0]) != (kind if closes else None):
                    raise place.error("the alter blocks are not opened and closed in pairs", "Check their end lines.")
                block = None if closes else (kind, place)
    if block is not None:
        raise block[1].error(f"alter-{block[0]}s is not closed", f"End it with 'end-alter-{block[0]}s'.")


def keywords(text: str) -> list[tuple[str, str, str]]:
    """Each word of a line, with the '=', '<' or '>' and the value that may follow it."""
    return _KEYWORD.findall(text.replace(";", " "))


def _read_keywords(text: str, place: Place, run: RunInput, notes: Notes) -> None:
    for word, relation, value in keywords(grammar.without_cancelled(text, place)):
        keyword = word.lower()
        if keyword in _FILE_KEYWORDS:
            value = value.strip("()")
            if relation != "=" or not value:
                raise place.error(f"{keyword} needs a name", f"Write '{keyword} = NAME'.", word)
            if run.file_names.setdefault(keyword, (place, value))[1] != value:
                raise place.error(f"{keyword} is given twice", "Remove one.", word)
        elif relation in ("<", ">"):
            run.energy_cut = place
        elif keyword == "cutoff":
            notes.add("cutoff is not applied: no term is dropped for being small", where=str(place))
        elif guess := nearest(word, (*_FILE_KEYWORDS, "alter-parameters", "alter-labels")):
            raise place.error(f"the keyword '{word}' is not known", guess, word)
        else:
            notes.add(f"the keyword '{word}' is not known, and is taken not to change the operator", where=str(place))


def active_modes(sectioned_file: SectionedFile, mode_names: Collection[str], notes: Notes) -> set[str] | None:
    """The modes that the ML or SPF section lists, or None where nothing is listed and all are kept."""
    listed_modes = [entry for section in sectioned_file.of_kind("ML-BASIS") for entry in _leaves(section, notes)]
    if listed_modes and set(mode_names) - {name for _, name in listed_modes}:
        for section in sectioned_file.of_kind("ML-BASIS"):
            _check_tree(section)
    listed_modes = listed_modes or [
        entry
        for section in sectioned_file.of_kind("SPF-BASIS")
        for modes, _ in spf_groups(section, mode_names, notes)
        for entry in modes
    ]
    for place, name in listed_modes:
        if name not in mode_names:
            hint = nearest(name, mode_names) + "Names must match those of the basis, in case too."
            raise place.error(f"there is no mode '{name}'", hint, name)
    return {name for _, name in listed_modes} or None


class MlNode(NamedTuple):
    """A leaf has `modes`. Any other node has the `counts` of its children's functions."""

    place: Place
    depth: int
    modes: tuple[str, ...]
    counts: tuple[int, ...]


def ml_nodes(sectioned_file: SectionedFile) -> Iterator[MlNode]:
    for section in sectioned_file.of_kind("ML-BASIS"):
        for place, text in section.statements():
            if (node := _NODE.match(text)) is None:
                continue
            if node[2].startswith("["):
                yield MlNode(place, int(node[1]), tuple(_NAME_IN_LEAF.findall(node[2].strip()[1:-1])), ())
            else:
                yield MlNode(place, int(node[1]), (), _leading_counts(node[2].split()))


def _leading_counts(words: Iterable[str]) -> tuple[int, ...]:
    return tuple(map(int, takewhile(COUNT.fullmatch, words)))


def ml_outline(sectioned_file: SectionedFile) -> tuple[tuple[int, tuple[str, ...]], ...]:
    """The depth of each node of the ML tree, with its modes if it is a leaf."""
    return tuple((node.depth, node.modes) for node in ml_nodes(sectioned_file))


def _check_tree(section: Section) -> None:
    """A mode that the tree lacks is dropped, so it must not be lacking by a slip."""
    nodes = [(place, node[1], node[2]) for place, text in section.statements() if (node := _NODE.match(text))]
    open_nodes: list[tuple[Place, int]] = []  # the path to this node, with each one's children still to come
    closing_leaf = (section.place, "0", "[")  # at depth 0, it closes every node
    for place, depth, rest in [*nodes, closing_leaf]:
        while len(open_nodes) > int(depth):
            parent, missing = open_nodes.pop()
            if missing:
                raise parent.error(
                    "this node's children do not match its numbers of SPFs", "A leaf is 'depth> [mode]'."
                )
        if open_nodes:
            parent, missing = open_nodes[-1]
            open_nodes[-1] = (parent, missing - 1)
        open_nodes.append((place, 0 if rest.startswith("[") else len(rest.split())))


def _leaves(section: Section, notes: Notes) -> list[Statement]:
    listed_modes = []
    for place, text in section.statements():
        if leaf := re.fullmatch(r"\s*\d+\s*>\s*\[([^\[\]]*)\]\s*", text):
            listed_modes += [(place, name) for name in _NAME_IN_LEAF.findall(leaf[1])]
        elif re.search(r"[\[\]]", text):
            raise place.error("this is not a leaf of the ML tree", "Write 'depth> [mode mode]'.")
        elif not re.fullmatch(r"\s*\d+\s*>[\d\s]*", text):
            notes.add("this line is no node of the ML tree, and is skipped", where=str(place))
    return listed_modes


def spf_groups(
    section: Section, mode_names: Collection[str], notes: Notes
) -> list[tuple[list[Statement], tuple[int, ...]]]:
    """In `a, b = 6, 4  c = 5`, the names that commas join before each `=`, last first, and the numbers after it."""
    tokens = [
        (place, part)
        for place, text in section.statements()
        for word in grammar.without_cancelled(text, place).split()
        for part in ([word] if word in mode_names else re.findall(r"[=,]|[^=,;()]+", word))
    ]
    words = [word for _, word in tokens]
    groups = []
    for at in (index for index, word in enumerate(words) if word == "=" and index):
        chain = [at - 1]
        while chain[-1] >= 2 and words[chain[-1] - 1] == ",":
            word = words[chain[-1] - 2]
            if word not in mode_names and (word.isdigit() or word.lower() in ("id", "single-set", "multi-set")):
                break
            chain.append(chain[-1] - 2)
        value = words[at + 1].lower() if at + 1 < len(words) else ""
        if words[at - 1] in mode_names or (
            words[at - 1].lower() not in _SPF_KEYWORDS and (value.isdigit() or value == "id")
        ):
            end = at + 2
            while words[end : end + 1] == [","]:
                end += 2
            groups.append(([tokens[index] for index in chain], _leading_counts(words[at + 1 : end : 2])))
        elif words[at - 1].lower() not in _SPF_KEYWORDS:
            notes.add(f"the keyword '{words[at - 1]}' is skipped", where=str(tokens[at][0]))
    named = {name for modes, _ in groups for _, name in modes}
    for place, word in tokens:
        if word in mode_names and word not in named and not word.isdigit() and word != "id":
            raise place.error(f"the mode '{word}' has no number of SPFs", f"Write '{word} = N'.", word)
    return groups
