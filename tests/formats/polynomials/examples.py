"""One small file of each format, and what may never happen to a mutated one."""

import itertools
from contextlib import suppress

import numpy as np

import opsvc
from opsvc import tasks
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Bundle, Text
from opsvc.tasks.convert import ConvertOptions

CM = 219474.63137


def gaussian_table(kind, rows, over):
    lines = "".join(f"  {row}   1.00000   0.10000\n" for row in rows)
    closing = f" Num. of derivatives larger than  0.371D-04: {len(rows)} over {over}\n"
    return f" :   {kind} FORCE CONSTANTS IN NORMAL MODES   :\n :.....:\n\n   I   J   FI\n\n{lines}\n{closing}\n"


def orca_text(places=((0, 0, 0), (0.76, 0.59, 0), (-0.76, 0.59, 0)), masses=(16, 1, 1), more_springs=0):
    """A molecule with a spring on each pair of atoms."""
    places, modes = np.array(places), 3 * len(masses) - 6
    hessian = np.zeros((places.size, places.size)) + more_springs
    for a, b in itertools.combinations(range(len(masses)), 2):
        stretch = np.zeros(places.shape)
        stretch[a] = (places[a] - places[b]) / np.linalg.norm(places[a] - places[b])
        stretch[b] = -stretch[a]
        hessian += 0.3 * np.outer(stretch, stretch)
    atoms = "".join(f"X 1 {mass} {x} {y} {z}\n" for mass, (x, y, z) in zip(masses, places))

    def block(heading, values):
        rows = "".join(f" {' '.join(map(str, index))} {value:.12f}\n" for index, value in np.ndenumerate(values))
        return f"# {heading}\n{' '.join(map(str, values.shape))}\n{rows}\n"

    return (
        f"# VPT2 settings\n SkipModes = 0\n\n# Atomic coordinates in Angstroem\n{len(masses)}\n{atoms}\n"
        + block("Hessian[i][j] in Eh/(bohr**2)", hessian)
        + block("Cubic[i][j][k] force field in 1/cm", np.full((modes,) * 3, 12.0))
        + block("Semi-quartic[i][j][k][k] force field in 1/cm", np.full((modes,) * 3, 2.0))
    )


V0 = "Geometry\nH 1. 0 0 0 1.0\nF 9. 0 0 1.7 19.0\nFrequencies\n0 0 0 -0.0 .01 .02\nMass-weighted normal modes\n1 0\n"
# All but ORCA's and the two vibronic ones hold oscillators of 1000 and 2000 cm⁻¹, and 30 q₁² q₂ + 2 q₁² q₂².
TEXTS = {
    "gaussian": " Entering Gaussian System\n #p freq=anharmonic\n The 2 Active Modes are:\n"
    + gaussian_table("QUADRATIC", ["1 1 1000.00000", "2 2 2000.00000"], 3)
    + gaussian_table("CUBIC", ["2 1 1 60.00000"], 4)
    + gaussian_table("QUARTIC", ["2 2 1 1 8.00000"], 5),
    "sindo": f"SCALING FREQUENCIES N_FRQS=2\n{1000 / CM}\n{2000 / CM}\nDALTON_FOR_MIDAS title\n"
    f"{500 / CM} 1 1\n{1000 / CM} 2 2\n{30 / CM} 1 2 1\n{2 / CM} 2 2 1 1\n",
    "midas": f"#0 MidasOperator\n#1 ModeNames\nQ1 Q2\n#1 ScaleFactors\n{(1000 / CM) ** 0.5} {(2000 / CM) ** 0.5}\n"
    f"/* two\nlines */\n#1 OperatorTerms\n{500 / CM} Q^2(Q1) // one\n{1000 / CM} Q^2(Q2)\n{30 / CM} Q^2(Q1) Q(Q2)\n"
    f"{2 / CM} Q^2(Q2) Q^2(Q1)\n#0 MidasOperatorEnd\n",
    "vhci": "Comment: Modes: 9\nPT2: 0\nModes: 2\n0 1000 9 1\n2000 9\nForce_constants: 2\n3 0 1 0 60\n4 0 0 1 1 8\n",
    "watson": f"250 1 1 0 0\n-250 -1 -1 0 0\n500 2 2 0 0\n-500 -2 -2 0 0\n{30 / 8**0.5} 1 1 2 0\n0.5 1 2 1 2\n",
    "vibronic": "EL_ST 0 0\n500 1 1\n-500 -1 -1\nEL_ST 1 1\n500 1 1\n-500 -1 -1\n90 0 0\n"
    "EL_ST 0 1\n7 1 0\nEL_ST 1 0\n7 0 1\n",
    "sharc": "$SHARC/../V.txt\n2 1\ncharge 0 1\nepsilon\n2\n1 2 0.1\n2 1 0.2\neta\n1\n1 1 2 0.003\n"
    "kappa\n1\n2 1 5 0.004\nlambda\n1\n1 1 2 6 0.005\nlambda_soc\n1\n1 3 5 I 0.006\ngamma\n1\n1 2 2 5 6 0.007\n"
    "SOC I\n0 0 0 1e-4\n0 0 0 0\n0 0 0 0\n-1e-4 0 0 0\nDMX R\n0 2 0 0\n2 0 0 0\n0 0 0 0\n0 0 0 0\n",
    "orca": orca_text(),
}


def read(text, v0=V0, **options):
    return tasks.read(tasks.Input(Text("given", text), None, Bundle({"V.txt": v0}), InputOptions(**options)))


def check(text, v0=V0):
    """It is read or refused in its file; and so is writing it."""
    try:
        operator = read(text, v0, points=3)
    except opsvc.OpsvcError as error:
        assert error.file
        return
    for to in ("vhci", "qcmaquis"):
        with suppress(opsvc.OpsvcError):
            rows = tasks.perform(operator, ConvertOptions(to=to)).text.partition("\n")[2]
            assert "nan" not in rows and "inf" not in rows
