"""Labels: names for symbols with arguments or files."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.base.text.source import Place
from opsvc.errors import OpsvcError
from opsvc.mctdh.syntax import expressions, grammar
from opsvc.mctdh.syntax.expressions import Sum

_PLAIN = re.compile(rf"[ \t]*({grammar.LABEL})[ \t]*=[ \t]*({grammar.LABEL})[ \t]*(\[[^\[\]]*\]|\{{[^{{}}]*\}})[ \t]*")
_HINT = "Write 'name = symbol[arguments]' or 'name = symbol{file}'. Products and sums belong in the table."


@dataclass(frozen=True)
class Label:
    """`name = symbol[arguments]^power` or `name = symbol{options}`, as written.

    One with a `fault` is an error only if the operator uses it.
    """

    name: str
    symbol: str
    place: Place = field(compare=False)
    arguments: tuple[Sum, ...] | None = None
    options: str | None = None
    power: float | None = None
    fault: OpsvcError | None = None

    @property
    def citation(self) -> str:
        text = " ".join(re.split(r"#|/\*", self.place.text)[0].split())
        return f"label '{text[:120]}' ({self.place})"


def _label(name: str, symbol: str, brackets: str | None, place: Place, exponent: str | None = None) -> Label:
    arguments = expressions.parse_arguments(brackets, place) if brackets and brackets[0] == "[" else None
    options = brackets[1:-1].strip() if brackets and brackets[0] == "{" else None
    power = grammar.number(exponent[1:]) if exponent else None
    return Label(str(name), str(symbol), place, arguments=arguments, options=options, power=power)


def parse_labels(text: str, place: Place) -> list[Label]:
    """A line's definitions, by the grammar."""
    tree = grammar.parse("labels", "labels", text, place, what="a label definition", hint=_HINT)
    return [
        _label(name, symbol, brackets, place, exponent=exponent)
        for name, symbol, brackets, exponent in (c.children for c in tree.children)
    ]


def plain_label(text: str, place: Place) -> list[Label] | None:
    """A shortcut for one definition without a power, as a fitted surface has one for each of its factors."""
    match = _PLAIN.fullmatch(text)
    return [_label(match[1], match[2], match[3], place)] if match else None


def read_labels(statements: Iterable[tuple[Place, str]], notes: Notes) -> dict[str, Label]:
    labels: dict[str, Label] = {}
    line_labels: list[Label] = []
    for place, text in statements:
        try:
            with place.locating_errors():
                limits.EXPRESSION_LENGTH.check(len(text.strip()), "this definition")
                text = grammar.without_cancelled(text, place)
                line_labels = plain_label(text, place) or (parse_labels(text, place) if text.strip() else [])
        except OpsvcError as error:
            # Every label that the line may have meant is spoilt, and so is one that it may continue.
            names = re.findall(r"([^\s=;\]}]+)[ \t]*=", re.sub(r"\{[^{}]*\}", " ", text[: grammar.SEARCHED_LENGTH]))
            names = names or text.split()[:1] + [
                label.name for label in line_labels[-1:] if not text.strip()[0].isalnum()
            ]
            line_labels = [Label(name, "", place, fault=error) for name in names]
            notes.add(f"{error.messages[0].cause}; the line is skipped", where=str(place), kind="label syntax")
        if "[" in text:
            expressions.note_spelling(text.split("=", 1)[-1], place, notes)
        for label in line_labels:
            first = labels.setdefault(label.name, label)
            if label.fault is not None:
                labels[label.name] = label
            elif first != label and first.fault is None:
                clash = place.error(
                    f"the label '{label.name}' was defined otherwise in {first.place}",
                    "Which of the two MCTDH takes is not known. Remove one.",
                )
                labels[label.name] = Label(label.name, "", place, fault=clash)
    return labels


def implied_mode(label: str, modes: Collection[str]) -> str | None:
    """The mode on which a label named `anything_<mode>` adds a term by itself."""
    return next((label[at + 1 :] for at, c in enumerate(label) if c == "_" and label[at + 1 :] in modes), None)
