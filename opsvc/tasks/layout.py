"""`layout`: an order of the modes for a chain, and a tree for ML-MCTDH."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, WithJsonSchema

from opsvc.base.notes import Notes, counted, listing
from opsvc.base.options import Flag
from opsvc.engine.layout import DEFAULT_WEIGHT, Units, couplings, cuts, modes_of_units
from opsvc.engine.states import excitation
from opsvc.errors import InputError
from opsvc.formats.documents.parts import Document, DocumentKind, JsonObject, Part, nested_lists
from opsvc.mctdh.run.record import record_of
from opsvc.mctdh.writing.ml_basis import write_ml_basis
from opsvc.operators.matrices import Array, numbers
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import Operator
from opsvc.operators.results import Cuts, Layout, Result
from opsvc.operators.tree import Tree
from opsvc.tasks.command import Command, CommandOptions, Context, PlotOptions, Summary, SummaryTable
from opsvc.tasks.summaries import counted_modes, weight_lines

_FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 2, 8  # to start with, on a bond that nothing crosses and on the strongest
_LITTLE_TO_GAIN = 0.9  # a cut that is at least this share of the source's
_MOST_LAYERS = 200  # of a stored tree
_BRANCH_SCHEMA = {"anyOf": [{"type": "string"}, {"type": "array", "items": {}}]}  # generators of clients need `items`


class LayoutOptions(CommandOptions):
    weight: Annotated[float | None, Flag("R")] = Field(
        default=None,
        gt=0,
        le=1,
        description=f"Weigh each mode's nth state by Rⁿ. By default {DEFAULT_WEIGHT}, which suits low "
        "states; an MPO takes no weights.",
    )

    def recorded(self, operator: Operator, result: Result) -> dict[str, Any]:
        return dict(result.options)


def _layout(operator: Operator, options: LayoutOptions, context: Context) -> Layout:
    names = [mode.name for mode in operator.modes]
    if len(modes_of_units(names, operator._combined_modes)) < 2:
        what = "one mode" if len(names) == 1 else "one combined mode"
        raise InputError(f"there is nothing to arrange: this operator has {what}")
    smi = couplings(operator, options.weight, context.spread, context.notes)
    units = Units.of(smi.smi, smi.modes, operator._combined_modes)
    electronic_mode = excitation.electronic_mode(operator.modes)
    unit_order = units.order()
    unit_tree = units.tree(unit_order, electronic_mode)
    order, tree = units.modes_in(unit_order), unit_tree.with_leaves(units.branch_of)
    own_tree = _sides_of_own_tree(operator)
    return Layout(
        order=[smi.modes[k] for k in order],
        tree=tree.with_leaves(lambda mode: Tree.leaf(smi.modes[mode])).to_lists(),
        ml_basis=_ml_basis(unit_tree, units, operator.modes, context.notes),
        cuts=Cuts(
            chain=cuts.chain_cut(smi.smi, order),
            source_chain=cuts.chain_cut(smi.smi, range(len(order))),
            tree=cuts.tree_cut(smi.smi, tree.sides()),
            source_tree=cuts.tree_cut(smi.smi, own_tree or _sides_of_balanced_tree(units, electronic_mode)),
            source_has_tree=bool(own_tree),
        ),
        smi=smi._in_order(order).smi,
        electronic_modes=smi.electronic_modes,
        options=smi.options,
        uniform_modes=smi.uniform_modes,
    )


def _sides_of_own_tree(operator: Operator) -> list[list[int]]:
    """The modes under each node of the .inp's tree; nothing unless it has one, with every mode once."""
    outline = record_of(operator).ml_tree
    positions = {mode.name: k for k, mode in enumerate(operator.modes)}
    numbered = [(depth, [positions[name] for name in names if name in positions]) for depth, names in outline]
    if sorted(k for _, modes in numbered for k in modes) != list(range(len(positions))):
        return []
    return Tree.from_outline(numbered).sides()


def _sides_of_balanced_tree(units: Units, electronic_mode: int | None) -> list[list[int]]:
    in_file_order = sorted(range(len(units.modes)), key=lambda unit: units.modes[unit])
    return Tree.balanced([units.branch_of(u) for u in in_file_order if electronic_mode not in units.modes[u]]).sides()


def _ml_basis(unit_tree: Tree[int], units: Units, modes: Sequence[Mode], notes: Notes) -> str:
    """An electronic mode wishes for all its states, and other bonds for more functions the more SMI crosses them."""
    tree = unit_tree.with_leaves(lambda unit: Tree(tuple(units.modes[unit])))
    crossing = [cuts.cut_of(units.weights, node.all_items()) for _, node in unit_tree.nodes()]
    strongest, wished = max(crossing) or 1.0, {}
    for (_, node), cut in zip(tree.nodes(), crossing):
        if node.items and modes[node.items[0]].kind == "electronic":
            wished[node] = modes[node.items[0]].size
        else:
            # The number of functions that a state needs grows far more slowly than its entropy.
            share = (cut / strongest) ** 0.25
            wished[node] = round(_FEWEST_FUNCTIONS + (_MOST_FUNCTIONS - _FEWEST_FUNCTIONS) * share)
    return write_ml_basis(tree, wished, modes, notes)


class CutsPart(Part):
    """The interaction SMI across the bonds, summed: of the layout, and of the source's order and tree."""

    chain: float
    source_chain: float
    tree: float
    source_tree: float
    source_has_tree: bool = Field(description="If false, source_tree is that of a balanced tree in the source's order.")


class LayoutDocument(Document):
    format: Literal["opsvc.layout"]
    order: list[str] = Field(min_length=2, description="The modes' names, for a chain.")
    tree: Annotated[Any, WithJsonSchema({"type": "array", "items": _BRANCH_SCHEMA})] = Field(
        description="Nested pairs of the modes' names."
    )
    ml_basis: str = Field(description="The tree as an ML-BASIS-SECTION.")
    cuts: CutsPart
    smi: Annotated[Any, nested_lists("number", 2)] = Field(description="The interaction SMI, in the order of `order`.")
    electronic_modes: list[str] = Field(default=[])


def _body(result: Layout) -> JsonObject:
    body = {name: getattr(result, name) for name in ("order", "tree", "ml_basis", "electronic_modes")}
    return body | {"cuts": asdict(result.cuts), "smi": result.smi}


def _names_in(branch: object, layer: int = 0) -> list[str]:
    if isinstance(branch, str):
        return [branch]
    if not isinstance(branch, list) or len(branch) != 2 or layer > _MOST_LAYERS:
        raise InputError(f"tree must be nested pairs of names, at most {_MOST_LAYERS} deep")
    return _names_in(branch[0], layer + 1) + _names_in(branch[1], layer + 1)


def _result(document: LayoutDocument) -> Layout:
    matrix: Array = numbers(document.smi, "smi")
    if np.shape(matrix) != (len(document.order),) * 2 or sorted(_names_in(document.tree)) != sorted({*document.order}):
        raise InputError("order, tree and smi must each have one entry for each mode")
    figures = Cuts(**document.cuts.model_dump())
    return Layout(document.order, document.tree, document.ml_basis, figures, matrix, tuple(document.electronic_modes))


def _summary(result: Layout) -> Summary:
    sums = result.cuts
    modes = counted_modes(len(result.order), len(result.electronic_modes))
    yield f"Layout of {modes}: a chain, and a tree of {counted(Tree.from_lists(result.tree).layers, 'layer')}"
    yield f"Order: {listing(result.order, 60)}"
    source_tree = "the .inp's tree" if sums.source_has_tree else "a balanced tree in the file's order"
    rows = [
        ("chain", sums.chain, sums.source_chain, "the file's order"),
        ("tree", sums.tree, sums.source_tree, source_tree),
    ][: 2 if len(result.order) > 3 else 1]  # all trees of three modes have the same bonds
    yield "The interaction SMI across the bonds, summed; the less, the fewer functions a wavefunction needs:"
    yield SummaryTable(
        ["", "this layout>", "reference>", "ratio>", "the reference is"],
        [
            (kind, f"{cut:.3e}", f"{other:.3e}", f"{cut / other:.2f}" if other else "", source)
            for kind, cut, other, source in rows
        ],
    )
    for kind, cut, other, source in rows:
        if cut >= _LITTLE_TO_GAIN * other:
            yield f"For the {kind} there is little to gain: {source} does about as well, or better."
    yield from weight_lines(result)
    yield "An output named .inp gets the tree as an ML-BASIS-SECTION; convert --order auto applies the order."


LAYOUT = Command(
    name="layout",
    purpose="Find an order of the modes for a chain, and a tree for ML-MCTDH, that keep coupled modes close.",
    options=LayoutOptions,
    work=_layout,
    summary=_summary,
    document=DocumentKind("opsvc.layout", Layout, LayoutDocument, _body, _result),
    extensions=(".json", ".inp"),
    usage=("run.inp -o tree.inp --plot layout.png",),
    plot=PlotOptions,
)
