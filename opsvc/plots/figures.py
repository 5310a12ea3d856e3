"""Which panels a result's figure has, how large it is, and its bytes in a file."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from opsvc.errors import OptionError
from opsvc.formats.table import check_plot
from opsvc.operators.mpo import MPO
from opsvc.operators.results import SMI, Layout, Result, Spectrum
from opsvc.operators.sop import NaturalSOP
from opsvc.plots.bonds import draw_bond_dimensions, draw_schmidt_values
from opsvc.plots.eigenvalues import draw_eigenvalues
from opsvc.plots.search import draw_search
from opsvc.plots.smi_map import draw_smi_map, has_negative_entries
from opsvc.plots.spectra import draw_spectra
from opsvc.plots.style import label_text
from opsvc.plots.tree import draw_tree
from opsvc.tasks.compare.comparison import Comparison

_TITLE_CHARACTERS_PER_INCH = 11


def draw(result: Result, omit: Sequence[str] = ()) -> Figure:
    """`omit` names modes to leave out of an SMI's map."""
    if isinstance(result, SMI):
        figure = _smi_figure(result, omit)
    elif omit:
        raise OptionError("--omit leaves modes out of an SMI's picture, and cannot apply to another")
    elif isinstance(result, Layout):
        figure = _layout_figure(result)
    elif isinstance(result, Spectrum):
        draw_spectra(figure := _empty_figure(7, 5.5), [result])
    elif isinstance(result, Comparison) and result.spectra:
        draw_spectra(figure := _empty_figure(7, 5.5), result.spectra)
    elif (error := getattr(result, "error", None)) and error.search:
        figure = _empty_figure(6, 4.2)
        draw_search(figure.add_subplot(), error)
    elif isinstance(result, NaturalSOP | MPO):
        figure = _operator_figure(result)
    else:
        raise OptionError(
            f"there is no picture of a {type(result).__name__}",
            hint="Draw an SMI, a layout, a spectrum, a natural SOP, an MPO, or what a tolerance or until gave.",
        )
    if result.title:
        title = label_text(result.title.split("\n")[0], int(_TITLE_CHARACTERS_PER_INCH * figure.get_figwidth()))
        figure.suptitle(title, fontsize=10, parse_math=False)
    return figure


def rendered(figure: Figure, path: Path) -> bytes:
    """The figure in the format of the path's extension. The same figure gives the same bytes."""
    check_plot(path)
    file_format, stream = path.suffix.lower()[1:], io.BytesIO()
    without_date = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "opsvc"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script shows as boxes
        figure.savefig(stream, format=file_format, dpi=200, metadata=without_date)
    return stream.getvalue()


def _empty_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def _side_of_map(mode_count: int) -> float:
    return float(np.clip(3.2 + 0.11 * mode_count, 4.2, 9))


def _layout_figure(layout: Layout) -> Figure:
    side = _side_of_map(len(layout.order))
    figure = _empty_figure(1.5 * side + 1.8, side + 0.5)
    tree_axes, map_axes = figure.subplots(1, 2, width_ratios=(1, 2.4))
    draw_tree(tree_axes, layout)
    draw_smi_map(map_axes, layout)
    return figure


def _smi_figure(result: SMI, omit: Sequence[str]) -> Figure:
    side = _side_of_map(len(result.modes))
    second_colour_bar = 0.9 if has_negative_entries(result.smi) else 0.0
    figure = _empty_figure(side + 1.2 + second_colour_bar, side + 0.5)
    draw_smi_map(figure.add_subplot(), result, omit)
    return figure


def _operator_figure(operator: NaturalSOP | MPO) -> Figure:
    """Panels above each other, all with the modes along x."""
    panels: list[Callable[[Axes], None]] = []
    if operator.eigenvalues:
        panels.append(partial(draw_eigenvalues, operator=operator))
    if isinstance(operator, MPO):
        panels += [partial(draw_bond_dimensions, mpo=operator), partial(draw_schmidt_values, mpo=operator)]
    if not panels:
        raise OptionError("this natural SOP has no eigenvalues to draw", hint="Draw what compress returns.")
    figure = _empty_figure(float(np.clip(3 + 0.17 * len(operator.modes), 5.5, 11)), 1.6 + 2.4 * len(panels))
    for row, draw_panel in enumerate(panels, 1):
        draw_panel(figure.add_subplot(len(panels), 1, row))
    return figure
