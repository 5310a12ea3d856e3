"""Labels: names for symbols with arguments or files."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from opsvc import limits
from opsvc.errors import OpsvcError
from opsvc.mctdh.syntax import expressions, grammar
from opsvc.mctdh.syntax.expressions import Sum
from opsvc.notes import Notes
from opsvc.text.source import Place

_PLAIN = re.compile(rf"[ \t]*({grammar.LABEL})[ \t]*=[ \t]*({grammar.LABEL})[ \t]*(\[[^\[\]]*\]|\{{[^{{}}]*\}})[ \t]*")
_HINT = "Write 'name = symbol[arguments]' or 'name = symbol{file}'. Products and sums belong in the table."


@dataclass(frozen=True)
class Label:
    """A definition as written. One with a `fault` is an error only if the operator uses it."""

    name: str
    symbol: str
    arguments: tuple[Sum, ...] | None
    options: str | None
    power: float | None
    place: Place = field(compare=False)
    fault: OpsvcError | None = None

    @property
    def quoted(self) -> str:
        text = " ".join(re.split(r"#|/\*", self.place.text)[0].split())
        return f"label '{text[:120]}' ({self.place})"


def _label(name: str, symbol: str, extra: str | None, exponent: str | None, place: Place) -> Label:
    arguments = expressions.parse_arguments(extra, place) if extra and extra[0] == "[" else None
    options = extra[1:-1].strip() if extra and extra[0] == "{" else None
    return Label(str(name), str(symbol), arguments, options, grammar.number(exponent[1:]) if exponent else None, place)


def parse_labels(text: str, place: Place) -> list[Label]:
    """A line's definitions, by the grammar."""
    tree = grammar.parse("labels", "labels", text, place, "a label definition", _HINT)
    return [
        _label(name, symbol, extra, exponent, place)
        for name, symbol, extra, exponent in (c.children for c in tree.children)
    ]


def plain_label(text: str, place: Place) -> list[Label] | None:
    """A shortcut for one definition without a power, of which a fit has one for each factor."""
    found = _PLAIN.fullmatch(text)
    return [_label(found[1], found[2], found[3], None, place)] if found else None


def read_labels(statements: Iterable[tuple[Place, str]], notes: Notes) -> dict[str, Label]:
    labels: dict[str, Label] = {}
    found: list[Label] = []
    for place, text in statements:
        try:
            with place.blamed():
                limits.EXPRESSION_LENGTH.check(len(text.strip()), "this definition")
                text = grammar.without_cancelled(text, place)
                found = plain_label(text, place) or (parse_labels(text, place) if text.strip() else [])
        except OpsvcError as error:
            # Every label that the line may have meant is spoilt, and so is one that it may continue.
            names = re.findall(r"([^\s=;\]}]+)[ \t]*=", re.sub(r"\{[^{}]*\}", " ", text[:4000]))
            names = names or text.split()[:1] + [label.name for label in found[-1:] if not text.strip()[0].isalnum()]
            found = [Label(name, "", None, None, None, place, error) for name in names]
            notes.add(f"{error.messages[0].cause}; the line is skipped", where=str(place), kind="label syntax")
        if "[" in text:
            expressions.note_spelling(text.split("=", 1)[-1], place, notes)
        for label in found:
            first = labels.setdefault(label.name, label)
            if label.fault is not None:
                labels[label.name] = label
            elif first != label and first.fault is None:
                clash = place.error(
                    f"the label '{label.name}' was defined otherwise in {first.place}",
                    "Which of the two MCTDH takes is not known. Remove one.",
                )
                labels[label.name] = Label(label.name, "", None, None, None, place, clash)
    return labels
