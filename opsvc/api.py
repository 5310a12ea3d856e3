"""The Python functions. Options are keyword-only, and named as the request fields."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

from opsvc import tasks
from opsvc.base.notes import Notes
from opsvc.base.options import InputOptions, checked
from opsvc.base.threads import serial_blas
from opsvc.engine import information
from opsvc.engine.coordinates.representation import represent
from opsvc.errors import InputError, OpsvcWarning, OptionError, nearest
from opsvc.formats import originals, output, table
from opsvc.mctdh.freezing import frozen_operator
from opsvc.mctdh.parsing import parse_rows
from opsvc.mctdh.run.record import FileRecord, record_of
from opsvc.operators.matrices import Array
from opsvc.operators.mode import Mode, checked_modes
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import SMI, Layout, Result, Spectrum
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.source import InputPaths
from opsvc.tasks import bridges
from opsvc.tasks.command import CommandOptions
from opsvc.tasks.compare import CompareOptions
from opsvc.tasks.compare.comparison import Comparison
from opsvc.tasks.compress import CompressOptions
from opsvc.tasks.convert import ConvertOptions
from opsvc.tasks.inspect import Inspection, InspectOptions
from opsvc.tasks.layout import LayoutOptions
from opsvc.tasks.levels import Levels, LevelsOptions
from opsvc.tasks.smi import SmiKind, SmiOptions
from opsvc.tasks.spectrum import SpectrumOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike: TypeAlias = str | os.PathLike[str]
Modes: TypeAlias = str | Iterable[str] | Mapping[str, str | float]


def announce(texts: tuple[str, ...], known: tuple[str, ...] = (), *, depth: int = 3) -> None:
    """Issue the warnings that the caller has not had yet."""
    for text in texts:
        if text not in known:
            warnings.warn(text, OpsvcWarning, stacklevel=depth)


def input_paths(path: PathLike, inp: PathLike | None, options: InputOptions) -> InputPaths:
    """Absolute, as the working directory may change before a result is saved."""
    return InputPaths(Path(path).absolute(), None if inp is None else Path(inp).absolute(), options)


def check_pruning(max_terms: int | None, tolerance: object) -> None:
    if max_terms is None and tolerance is None:
        raise OptionError("prune needs a tolerance or max_terms")


def _run_command(operator: Result, model: type[CommandOptions], **values: Any) -> Any:
    result = tasks.perform(operator, checked(model, values))
    announce(result.warnings, operator.warnings, depth=4)
    return result


def load(
    path: PathLike,
    *,
    inp: PathLike | None = None,
    basis: Mapping[str, str] | None = None,
    points: int | Literal["auto"] | None = None,
    params: Mapping[str, str | float] | None = None,
    operator: str | None = None,
    time: float | None = None,
    all_modes: bool = False,
    coriolis: bool = False,
    freeze: Modes = (),
    format: str | None = None,
) -> SOP | Any:  # checked as a SOP, which most files give; `isinstance` narrows it to any other result
    """Read an operator, or a saved result.

    Args:
        path: An MCTDH .op, .inp, `oper` or run directory; another program's force field or vibronic model; an .npz of
            MPO cores; or a JSON document.
        inp: The .inp that gives the bases, parameters and start for an .op.
        basis: A mode's basis in MCTDH's syntax, as in 'x=HO 30 0 1 1'. MODE may be a glob. Wins over the .inp.
        points: Size of the assumed HO basis. auto holds the low levels and leaves holes out. The default is auto for
            levels and for an .op made from another program's file, and else 21.
        params: Overrides a parameter, as in 'w=0.1,eV' or 'w=0.5*w'. A plain number is in atomic units.
        operator: A HAMILTONIAN-SECTION_NAME instead of the system operator.
        time: Evaluates the Time column at this time in atomic units (default 0).
        all_modes: Keeps the modes that the .inp's SPF or ML section leaves out.
        coriolis: Adds the Coriolis and Watson terms of a Gaussian log or of ORCA's .vpt2.
        freeze: Fixes a mode at X, by default 0, and drops its derivatives. MODE may be a glob. For an electronic mode,
            X is a state. As in ["v4", "v1*"] or {"r": "1.1,Angst"}.
        format: mctdh, oper, gaussian, orca, sharc, mop, vhci, qcmaquis or qcmaquis-internal. By default told from the
            content.

    Returns:
        A SOP in atomic units, whatever units the file uses. An .npz gives an MPO, and a JSON document the result that
            it holds. A type checker takes it for a SOP until `isinstance` says otherwise.

    Raises:
        InputError: The file cannot be read, or an option does not apply to it.
        LimitError: It is too large.

    Example:
        A harmonic oscillator has the levels (n + ½)·w.

        >>> from pathlib import Path
        >>> _ = Path("oscillator.op").write_text('''
        ... PARAMETER-SECTION
        ... w = 0.01
        ... end-parameter-section
        ... HAMILTONIAN-SECTION
        ... modes | x
        ... w     | KE
        ... 0.5*w | q^2
        ... end-hamiltonian-section
        ... end-operator
        ... ''')
        >>> h = opsvc.load("oscillator.op", basis={"x": "HO 12 0 1 1"}, params={"w": 0.02})
        >>> np.linalg.eigvalsh(h.to_dense())[:3].round(10).tolist()
        [0.01, 0.03, 0.05]
    """
    values = {"basis": basis or {}, "points": points, "params": params or {}, "operator": operator, "time": time}
    options = checked(
        InputOptions, values | {"all_modes": all_modes, "coriolis": coriolis, "freeze": freeze, "format": format}
    )
    result = tasks.read(tasks.Input.from_disk(Path(path), None if inp is None else Path(inp), options))
    announce(result.warnings)
    return replace(result, _read_from=(input_paths(path, inp, options),))


def save(
    result: Result,
    path: PathLike,
    *,
    to: str | None = None,
    run: str | None = None,
    state: int | None = None,
    from_state: int | None = None,
) -> None:
    """Write a result, in the format that the extension names. A failure leaves the old files.

    If that would change a file that the result was loaded or computed from, the file is first copied to
    NAME.original.EXT, with a warning. Any other file is replaced.

    Args:
        result: An operator, which is converted exactly where the format needs it, or any other result.
        path: `.json` holds any result; `.npz`, `.op` and `.mop` an operator; `.npy` an SMI, and `.csv` that or a
            spectrum; `.inp` a layout's tree. An `.op` gets NAME.basis.inp and its side files beside it.
        to: A format that has no extension of its own: "sindo", "vhci" or "qcmaquis".
        run: For an .op: also write NAME.inp, a whole input for a "relaxation" or a "propagation".
        state: With `run`: start on this electronic state, with the vibrational ground state of the lowest.
        from_state: Take the vibrational ground state of this state instead. 0 is a ground state that the model leaves
            out: the rows that all states share.

    Raises:
        InputError: The format cannot hold this result, or the file cannot be written.

    Example:
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> opsvc.save(h, "h.npz")
        >>> mpo = opsvc.load("h.npz")
        >>> mpo.bonds, np.allclose(mpo.to_dense(), h.to_dense())
        ((2,), True)
    """
    path = Path(path)
    options = checked(ConvertOptions, {"to": to, "run": run, "state": state, "from_state": from_state})
    has_run = (run, state, from_state) != (None, None, None)
    if to is not None or has_run:
        options = options.for_file(path)
    _, writer = table.writer_for(path, target=to)
    output.check_writable(path)
    source = tasks.perform(result, options) if has_run or to not in (None, writer.target) else result
    saved, files = tasks.files_of(source, path, to)
    announce(saved.warnings, result.warnings)
    copies = originals.copies(
        files, lambda: {file for paths in result._read_from for file in originals.files_at(paths)}
    )
    output.write_files(files, copies)
    announce(tuple(f"{replaced}: {originals.warning(copy)}" for replaced, copy in copies.items()))


def parse(text: str, like: Operator | Sequence[Mode], *, params: Mapping[str, str | float] | None = None) -> SOP:
    """Read a few rows of a HAMILTONIAN-SECTION as an operator on the modes of another.

    Args:
        text: The rows. A cell names its mode, as in `|x q^2`, or gives its column, as in `|1 q^2`. The rows may use the
            parameters and labels of the operator's file.
        like: The operator, or its Modes.
        params: Further parameters, as in {"k": "0.1,eV"}. A plain number is in atomic units.

    Returns:
        A SOP on those modes and grids, which can be added to the operator.

    Raises:
        InputError: A row cannot be read. Its `line` counts in the text.

    Example:
        >>> x = opsvc.Mode("x", 12, basis="HO 12 0 1 1")
        >>> h = opsvc.parse("w |x KE \\n 0.5*w |x q^2", [x], params={"w": 0.01})
        >>> stiffer = h + opsvc.parse("0.105*w |x q^2", h)
        >>> round(float(np.linalg.eigvalsh(stiffer.to_dense())[0]), 8)
        0.0055
    """
    modes = checked_modes(like.modes if isinstance(like, Operator) else like)
    record = record_of(like) if isinstance(like, Operator) else FileRecord()
    rows = parse_rows(text, modes, record, checked(InputOptions, {"params": params or {}}).params)
    announce(rows.warnings)
    return rows


def freeze(op: SOP, modes: Modes) -> SOP:
    """Fix some modes, each at one value, and drop their derivatives. What is left is a smaller model.

    Args:
        op: A SOP, in hartree.
        modes: Names or globs, which are fixed at 0; or a value for each, as in {"r": "1.1,Angst", "el": 2}.

    Returns:
        A SOP on the other modes, whose terms keep their symbols, parameters and lines.

    Example:
        >>> modes = [opsvc.Mode(name, 4, basis="HO 4 0 1 1") for name in "xy"]
        >>> h = opsvc.parse("1.0 |y KE \\n 0.5 |x q |y q^2", modes)
        >>> [(row["term"], row["coefficient"]) for row in opsvc.freeze(h, {"y": 2}).rows()]
        [('|x q', 2.0)]
    """
    frozen = frozen_operator(tasks.as_operator(op), checked(InputOptions, {"freeze": modes}).freeze)
    announce(frozen.warnings, op.warnings)
    return frozen


def inspect(op: Operator) -> Inspection:
    """Count an operator's parts, check that it is Hermitian, and say what deserves a look in its file.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree.

    Returns:
        An Inspection, with the findings in its `warnings`.

    Example:
        >>> raising = opsvc.SOP.from_products([opsvc.Mode("a", 2)], [(1, {"a": [[0, 1], [0, 0]]})])
        >>> inspection = opsvc.inspect(raising)
        >>> inspection.terms, inspection.hermitian
        (1, False)
    """
    result: Inspection = _run_command(op, InspectOptions)
    return result


@overload
def compress(
    op: MPO,
    *,
    eps: float = ...,
    max_rank: int | None = ...,
    traceless: bool = ...,
    weight: float = ...,
    tolerance: float | str | None = ...,
    levels: int | None = ...,
) -> MPO: ...
@overload
def compress(
    op: SOP | NaturalSOP,
    *,
    eps: float = ...,
    max_rank: int | None = ...,
    traceless: bool = ...,
    weight: float = ...,
    tolerance: float | str | None = ...,
    levels: int | None = ...,
) -> NaturalSOP: ...
def compress(
    op: Operator,
    *,
    eps: float = 1e-8,
    max_rank: int | None = None,
    traceless: bool = False,
    weight: float = 1.0,
    tolerance: float | str | None = None,
    levels: int | None = None,
) -> Any:
    """Write an operator in its natural single-particle operators (NSPOs), without those of little weight.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree.
        eps: ε is the SQUARED relative error allowed, so 1e-8 is 1e-4 in norm.
        max_rank: Keep at most this many NSPOs on a mode.
        traceless: Work on O − Tr(O)/dim, so that a large constant does not take over the norm.
        weight: Weigh each mode's nth state by Rⁿ: 0.3 suits low levels, and 1 weighs the whole grid alike. This is R.
        tolerance: Find the smallest result in which no low level moves by more than this; bare, it is in cm⁻¹. A unit
            is given as in "0.1,meV".
        levels: Measure how far each of the N lowest levels moves. A tolerance takes 20. This is N.

    Returns:
        A NaturalSOP; for an MPO, the natural MPO. Its `error` says what was lost.

    Example:
        The weak term holds 10⁻⁶ of the squared norm, so it goes.

        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(1, {"a": z, "b": z}), (0.001, {"a": x, "b": x})])
        >>> natural = opsvc.compress(h, eps=1e-4)
        >>> natural.ranks, round(natural.error.measured, 6)
        ((1, 1), 0.001)
    """
    cut = {"eps": eps, "max_rank": max_rank, "traceless": traceless, "weight": weight}
    return _run_command(op, CompressOptions, tolerance=tolerance, levels=levels, **cut)


def smi(
    op: Operator,
    *,
    of: SmiKind = "hamiltonian",
    dt: float | None = None,
    eps: float | None = None,
    traceless: bool = False,
    weight: float = 1.0,
    order: str | Sequence[str] | None = None,
) -> SMI:
    """The super mutual information (SMI) of all pairs of modes: how much the operator correlates them.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree.
        of: H itself; the step 1 − iΔt·H; that less the SMI of its uncoupled part; or the couplings alone, which is what
            most questions need. In that order: "hamiltonian", "propagator", "corrected", "interaction".
        dt: Δt of the propagator in atomic units (default 0.1).
        eps: Compress H first; exact if left out. ε is the SQUARED relative error allowed, so 1e-8 is 1e-4 in norm.
        traceless: Work on O − Tr(O)/dim, so that a large constant does not take over the norm.
        weight: Weigh each mode's nth state by Rⁿ: 0.3 suits low levels, and 1 weighs the whole grid alike. This is R.
        order: Puts the modes in the order that the layout command finds, or in this one. That is "auto", or a list of
            all their names.

    Returns:
        An SMI. Its matrix `smi` has no unit; entropies take the natural logarithm.

    Example:
        Two orthogonal products of equal weight give ln 2.

        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(1, {"a": z, "b": z}), (1, {"a": x, "b": x})])
        >>> round(float(opsvc.smi(h).smi[0, 1]), 6)
        0.693147
    """
    result: SMI = _run_command(op, SmiOptions, of=of, dt=dt, eps=eps, traceless=traceless, weight=weight, order=order)
    return result


def levels(op: Operator, *, count: int = 5, effort: float = 1.0) -> Levels:
    """The lowest levels of a Hermitian operator, with what each is and how far it has converged.

    Grids that `load` assumed are chosen anew, unless it was given a number of `points`.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree.
        count: How many of the lowest levels to find.
        effort: Allow X times the usual work, to look for wells and to converge. This is X.

    Returns:
        Levels, in hartree.

    Raises:
        InputError: The operator is not Hermitian.

    Example:
        These two terms anticommute, so the levels are ±√(4² + 3²), each twice.

        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x})])
        >>> opsvc.levels(h, count=3).levels.round(10).tolist()
        [-5.0, -5.0, 5.0]
    """
    result: Levels = _run_command(op, LevelsOptions, count=count, effort=effort)
    return result


def spectrum(
    op: Operator,
    *,
    until: float | str = 150.0,
    step: float | str | None = None,
    state: int | None = None,
    from_state: int | None = None,
    max_bond: int | None = None,
) -> Spectrum:
    """The autocorrelation function of the run's own start, or of an excitation, and its damped Fourier transform.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree. It may have an absorber, but no Time column.
        until: How long to propagate, in fs or with a unit as in 2000,au.
        step: The spacing of the times given, likewise. By default at most 0.5 fs.
        state: Start on this electronic state, with the vibrational ground state of the lowest.
        from_state: Take the vibrational ground state of this state instead. 0 is a ground state that the model leaves
            out: the rows that all states share.
        max_bond: Propagate by TDVP with this bond. By default the whole space is used where that is quick, and else a
            bond of 16.

    Returns:
        A Spectrum, with times in fs and energies in hartree.

    Raises:
        InputError: There is no start, or the operator depends on the time.
        LimitError: The work would pass the limits.

    Example:
        Under σ_x, C(t) = cos t.

        >>> spin = opsvc.Mode("a", 2, initial=[1, 0])
        >>> h = opsvc.SOP.from_products([spin], [(1, {"a": [[0, 1], [1, 0]]})])
        >>> np.allclose(opsvc.spectrum(h, until="2,au").autocorrelation[-1], np.cos(2))
        True
    """
    start = {"state": state, "from_state": from_state}
    result: Spectrum = _run_command(op, SpectrumOptions, until=until, step=step, max_bond=max_bond, **start)
    return result


def layout(op: Operator, *, weight: float | None = None) -> Layout:
    """An order of the modes for a chain, and a tree for ML-MCTDH, that keep coupled modes close.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree. It needs two modes or more.
        weight: Weigh each mode's nth state by Rⁿ. By default 0.3, which suits low states; an MPO takes no weights.
            This is R.

    Returns:
        A Layout.

    Example:
        a is coupled to c, and b to d, so each pair become neighbours.

        >>> z = [1, -1]
        >>> spins = [opsvc.Mode(name, 2) for name in "abcd"]
        >>> h = opsvc.SOP.from_products(spins, [(1, {"a": z, "c": z}), (1, {"b": z, "d": z})])
        >>> order = opsvc.layout(h).order
        >>> abs(order.index("a") - order.index("c")), abs(order.index("b") - order.index("d"))
        (1, 1)
    """
    result: Layout = _run_command(op, LayoutOptions, weight=weight)
    return result


def srdm(op: Operator, *modes: str | int, traceless: bool = False, weight: float = 1.0) -> Array:
    """The super reduced density matrix (SRDM) of one or two modes.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree.
        modes: One mode or two, each by its name or its position from 0.
        traceless: Work on O − Tr(O)/dim, so that a large constant does not take over the norm.
        weight: Weigh each mode's nth state by Rⁿ: 0.3 suits low levels, and 1 weighs the whole grid alike. This is R.

    Returns:
        A Hermitian matrix of trace 1, in the NSPOs of `compress(op, eps=0)`. For two modes with M₁ and M₂ NSPOs, row
            i·M₂ + j belongs to NSPO i of the first and NSPO j of the second.

    Example:
        The two products have the weights 4²/25 and 3²/25.

        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> opsvc.srdm(h, "a").diagonal().round(10).tolist()
        [0.64, 0.36]
        >>> opsvc.srdm(h, "a", "b").shape
        (4, 4)
    """
    op, options = tasks.as_operator(op), checked(CompressOptions, {"traceless": traceless, "weight": weight})
    names = [mode.name for mode in op.modes]
    for mode in modes:
        if mode not in (names if isinstance(mode, str) else range(len(names))):
            raise InputError(f"there is no mode {mode!r}", hint=nearest(str(mode), names))
    positions = [names.index(mode) if isinstance(mode, str) else int(mode) for mode in modes]
    if not 1 <= len(set(positions)) == len(positions) <= 2:
        raise InputError("srdm takes one mode, or two different ones")
    notes = Notes()
    with serial_blas():
        matrix = information.srdm(represent(op, options.weight, notes), positions, options.traceless)
    announce(notes.texts())
    return matrix


def to_mpo(
    op: Operator,
    *,
    eps: float | None = None,
    max_bond: int | None = None,
    traceless: bool = False,
    weight: float = 1.0,
    form: str = "minimal",
    order: str | Sequence[str] | None = None,
    tolerance: float | str | None = None,
    levels: int | None = None,
) -> MPO:
    """Convert an operator to a matrix product operator: exactly, unless `tolerance`, `eps` or `max_bond` is given.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree.
        eps: For an MPO; exact if left out. ε is the SQUARED relative error allowed, so 1e-8 is 1e-4 in norm.
        max_bond: For an MPO: the largest bond dimension.
        traceless: Work on O − Tr(O)/dim, so that a large constant does not take over the norm.
        weight: Weigh each mode's nth state by Rⁿ: 0.3 suits low levels, and 1 weighs the whole grid alike. This is R.
        form: For an MPO: minimal bonds, the default; or triangular, with the two identity channels that TeNPy's W-II
            needs. Only the couplings are then cut.
        order: Puts the modes in the order that the layout command finds, or in this one. That is "auto", or a list of
            all their names.
        tolerance: Find the smallest result in which no low level moves by more than this; bare, it is in cm⁻¹. A unit
            is given as in "0.1,meV".
        levels: Measure how far each of the N lowest levels moves. A tolerance takes 20. This is N.

    Returns:
        An MPO in hartree. Its `error` says what was lost, and `to_cores()` gives plain cores for other codes.

    Raises:
        LimitError: The work or the result would be too large.

    Example:
        Two products need a bond of 2. Cutting it to 1 loses the smaller, which is 3/5 of the norm.

        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> mpo = opsvc.to_mpo(h)
        >>> mpo.bonds, np.allclose(mpo.to_dense(), h.to_dense())
        ((2,), True)
        >>> round(opsvc.to_mpo(h, max_bond=1).error.measured, 10)
        0.6
    """
    cut = {"eps": eps, "max_bond": max_bond, "traceless": traceless, "weight": weight}
    result: MPO = _run_command(
        op, ConvertOptions, to="mpo", form=form, order=order, tolerance=tolerance, levels=levels, **cut
    )
    return result


def prune(
    op: SOP,
    *,
    max_terms: int | None = None,
    traceless: bool = False,
    weight: float = 1.0,
    order: str | Sequence[str] | None = None,
    tolerance: float | str | None = None,
    levels: int | None = None,
    fit: bool = False,
) -> SOP:
    """Make a sum of products smaller, to a `tolerance` or to `max_terms`: by fewer of its terms, or by a `fit`.

    Args:
        op: A SOP, in hartree.
        max_terms: For a SOP or an .op: the most rows; the coefficients are refitted.
        traceless: Work on O − Tr(O)/dim, so that a large constant does not take over the norm.
        weight: Weigh each mode's nth state by Rⁿ: 0.3 suits low levels, and 1 weighs the whole grid alike. This is R.
        order: Puts the modes in the order that the layout command finds, or in this one. That is "auto", or a list of
            all their names.
        tolerance: Find the smallest result in which no low level moves by more than this; bare, it is in cm⁻¹. A unit
            is given as in "0.1,meV".
        levels: Measure how far each of the N lowest levels moves. A tolerance takes 20. This is N.
        fit: With a tolerance or the most terms: fit new one-mode functions, which is far cheaper in MCTDH and needs
            side files. The terms are then counted as MCTDH sums them.

    Returns:
        A SOP, of the source's own products unless it is a fit. Its `error` says what was lost.

    Example:
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> pruned = opsvc.prune(h, max_terms=1)
        >>> pruned.coefficients.round(10).tolist(), round(pruned.error.measured, 10)
        ([4.0], 0.6)
    """
    check_pruning(max_terms, tolerance)
    cut = {"max_terms": max_terms, "traceless": traceless, "weight": weight, "tolerance": tolerance, "fit": fit}
    result: SOP = _run_command(op, ConvertOptions, to="sop", order=order, levels=levels, **cut)
    return result


def compare(
    op: Operator,
    other: Operator,
    *,
    match: Mapping[str, str] | None = None,
    levels: int | None = None,
    until: float | str | None = None,
    state: int | None = None,
    from_state: int | None = None,
    max_bond: int | None = None,
) -> Comparison:
    """The rows in which two operators differ, their sign conventions, and their distance.

    Args:
        op: The first operator, A: a SOP, NaturalSOP or MPO, in hartree.
        other: The second, B, in any of those forms. Modes are paired by name, in any order.
        match: Pairs a mode of the first operator with one of another name in the second. As in {"x": "q1"}.
        levels: Also set the N lowest levels of both side by side.
        until: Also propagate both for this time, in fs or with a unit as in 2000,au.
        state: Start on this electronic state, with the vibrational ground state of the lowest.
        from_state: Take the vibrational ground state of this state instead. 0 is a ground state that the model leaves
            out: the rows that all states share.
        max_bond: Propagate by TDVP with this bond. By default the whole space is used where that is quick, and else a
            bond of 16.

    Returns:
        A Comparison: `changes` has the rows, `distance` is ‖A − B‖/‖A‖, and its energies are in hartree.

    Raises:
        InputError: The modes do not match; or their grids do not, and an operator is not in symbols.

    Example:
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> other = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z})])
        >>> round(opsvc.compare(h, other).distance, 10)
        0.6
    """
    dynamics = {"until": until, "state": state, "from_state": from_state, "max_bond": max_bond}
    options = checked(CompareOptions, {"match": match or {}, "levels": levels} | dynamics)
    result = tasks.perform(op, options, other=tasks.as_operator(other))
    announce(result.warnings, op.warnings)
    assert isinstance(result, Comparison)
    return result


def plot(
    result: SMI | Layout | Spectrum | Comparison | Operator, path: PathLike | None = None, *, omit: Iterable[str] = ()
) -> Figure:
    """Draw an SMI's map, a layout's tree, a spectrum, a natural SOP's weights, or an MPO's bonds and Schmidt values.

    Args:
        result: An SMI, Layout, Spectrum, NaturalSOP or MPO, or a Comparison with `until`. For any operator that a
            tolerance gave, the search is drawn.
        path: A .png, .svg or .pdf file to write the picture to, if any.
        omit: Leave a mode out of the plot. For an SMI: a name, or several.

    Returns:
        The matplotlib figure.

    Example:
        >>> from pathlib import Path
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x, "b": x})])
        >>> figure = opsvc.plot(opsvc.smi(h), "smi.png")
        >>> Path("smi.png").read_bytes()[1:4]
        b'PNG'
    """
    from opsvc import plots

    figure = plots.draw(result, [omit] if isinstance(omit, str) else list(omit))
    if path is not None:
        output.write_files({Path(path): plots.rendered(figure, Path(path))})
    return figure


def to_tenpy(
    op: Operator,
    *,
    max_bond: int = 16,
    state: int | None = None,
    from_state: int | None = None,
    order: str | Sequence[str] | None = None,
) -> tuple[Any, Any]:
    """The exact operator and its start for TeNPy, which the extra `tenpy` installs.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree. Without `state`, its modes must have a start.
        max_bond: The bond that the start is padded to. One-site TDVP keeps it.
        state: Start on this electronic state, with the vibrational ground state of the lowest.
        from_state: Take the vibrational ground state of this state instead. 0 is a ground state that the model leaves
            out: the rows that all states share.
        order: Puts the modes in the order that the layout command finds, or in this one.

    Returns:
        (model, start): an MPOModel in triangular form, and an MPS. Times there are in atomic units.

    Raises:
        OpsvcError: TeNPy is not installed, there is no start, or the operator depends on the time.

    Example:
        >>> h = opsvc.load("samples/pyrazine4.op")  # doctest: +SKIP
        >>> model, start = opsvc.to_tenpy(h, state=2, from_state=0, max_bond=2)  # doctest: +SKIP
        >>> start.chi  # doctest: +SKIP
        [2, 2, 2, 2]
    """
    values = {"max_bond": max_bond, "state": state, "from_state": from_state, "order": order}
    return _bridged(bridges.for_tenpy, op, values)


def to_renormalizer(
    op: Operator, *, max_bond: int = 16, state: int | None = None, from_state: int | None = None
) -> tuple[Any, Any]:
    """The exact operator and its start on `layout`'s tree for Renormalizer, which the extra `renormalizer` installs.

    Args:
        op: A SOP, NaturalSOP or MPO, in hartree. Without `state`, its modes must have a start.
        max_bond: The bond that the start is padded to. One-site TDVP keeps it.
        state: Start on this electronic state, with the vibrational ground state of the lowest.
        from_state: Take the vibrational ground state of this state instead. 0 is a ground state that the model leaves
            out: the rows that all states share.

    Returns:
        (operator, start): a TTNO, and a TTNS that is set to one-site TDVP. `start.overlap(other)` is ⟨start|other⟩.
            Times there are in atomic units.

    Raises:
        OpsvcError: Renormalizer is not installed, there is no start, or the operator depends on the time.

    Example:
        >>> h = opsvc.load("samples/pyrazine4.op")  # doctest: +SKIP
        >>> operator, start = opsvc.to_renormalizer(h, state=2, from_state=0)  # doctest: +SKIP
        >>> round(abs(start.overlap(start)), 10)  # doctest: +SKIP
        1.0
    """
    return _bridged(bridges.for_renormalizer, op, {"max_bond": max_bond, "state": state, "from_state": from_state})


def _bridged(
    bridge: Callable[[Operator, bridges.BridgeOptions, Notes], tuple[Any, Any]], op: Operator, values: dict[str, Any]
) -> tuple[Any, Any]:
    notes = Notes()
    with serial_blas():
        made = bridge(tasks.as_operator(op), checked(bridges.BridgeOptions, values), notes)
    announce(notes.texts(), op.warnings, depth=4)
    return made
