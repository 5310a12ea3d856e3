"""The INIT_WF-SECTION → the lines of a product state. Whatever else it holds is an error."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from opsvc.base.text.source import Place
from opsvc.mctdh.run.project import statements
from opsvc.mctdh.run.run_input import Statement
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.sections import SectionedFile

_NO_PRODUCT = ("file", "read-inwf", "a-coeff", "symcoeff", "meigenf", "correction", "pack", "autoblock", "block-spf")


@dataclass(frozen=True)
class BuildLine:
    """`kind` is in lower case. Among the `arguments`, a unit follows its comma without a blank; `pop` is apart."""

    place: Place
    kind: str
    arguments: tuple[str, ...]
    pop: str | None


@dataclass
class StartSection:
    """`lines` are by the name of their mode. `keywords` holds init_state and operate."""

    place: Place
    lines: dict[str, BuildLine] = field(default_factory=dict)
    keywords: dict[str, Statement] = field(default_factory=dict)


def read_start_section(inp: SectionedFile) -> StartSection:
    section, *others = inp.of_kind("INIT_WF")
    if others:
        raise others[0].place.error("there is a second INIT_WF-SECTION")
    for place, text in statements(inp, "SPF-BASIS"):
        if re.search(r"(?i)(?<!\S)packets?\s*=\s*(?!1\b)\d", text):
            raise place.error("the run has several packets")
    start, is_building = StartSection(section.place), False
    for place, text in section.statements():
        words = re.sub(r" ?([=,]) ?", r"\1", " ".join(grammar.without_cancelled(text, place).split())).split()
        while words:
            keyword, equals, value = words[0].lower().partition("=")
            if words[0].lower() == ("end-build" if is_building else "build"):
                is_building = not is_building
            elif is_building and not equals and len(words) > 1:
                _add_line(start, place, words)
                break
            elif keyword in ("init_state", "operate") and value:
                if keyword in start.keywords:
                    raise place.error(f"{keyword} is given twice")
                start.keywords[keyword] = (place, words[0].partition("=")[2])
            elif keyword in _NO_PRODUCT:
                raise place.error(f"with '{words[0]}' it is not the product of the build lines")
            else:
                raise place.error(f"the keyword '{words[0]}' is not known")
            del words[0]
    if is_building:
        raise section.place.error("'build' is not closed by 'end-build'")
    return start


def _add_line(start: StartSection, place: Place, words: list[str]) -> None:
    name, kind, *arguments = words
    if name in start.lines:
        raise place.error(f"mode '{name}' has a second build line")
    if any(word.lower().startswith("pack=") for word in arguments):
        raise place.error("the run has several packets")
    pop = arguments.pop()[len("pop=") :] if arguments and arguments[-1].lower().startswith("pop=") else None
    start.lines[name] = BuildLine(place, kind.lower(), tuple(arguments), pop)
