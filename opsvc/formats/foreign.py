"""Files that no reader takes: what each is, and what to give instead."""

from __future__ import annotations

import re

from opsvc.base.text.files import Text
from opsvc.base.text.source import Source, line_at
from opsvc.errors import InputError, Message
from opsvc.formats.polynomials.parsing import opening_of

_GIVE_LOG = "Give the log of a job with freq=anharmonic."
_GIVE_VPT2 = "Give the .vpt2 file that a VPT2 job writes."
_GIVE_FORCE_FIELD = "Give the force field as a .mop of MidasCpp or SINDO, as VHCI's input, or as an MCTDH .op."
_GIVE_ANY = (
    "Give an MCTDH .op or .inp, a Gaussian log, ORCA's .vpt2, SHARC's LVC template, a .mop of MidasCpp or SINDO, "
    "VHCI's input, QCMaquis' integrals, or a .json or .npz of opsvc. If it is one of these, name it with --format."
)
# (a mark in the file's opening, what the file then is, a hint). Outputs quote their inputs, so they come first.
_KINDS = (
    (r"^Number of atoms +I +\d+ *$", "a formatted checkpoint file of Gaussian (.fchk)", _GIVE_LOG),
    (r"^ *\$orca_hessian_file", "ORCA's .hess, with the harmonic part alone", _GIVE_VPT2),
    (r"Welcome to Q-Chem|Q-Chem, Inc\.|^ *Q-Chem \d", "an output of Q-Chem", _GIVE_FORCE_FIELD),
    (r"PROGRAM SYSTEM MOLPRO", "an output of Molpro", _GIVE_FORCE_FIELD),
    (r"CFOUR Coupled-Cluster techniques|^ *--invoking executable", "an output of CFOUR", _GIVE_FORCE_FIELD),
    (r"^[ *]*(?:Open)?MOPAC(?: ?20\d\d| +v?\d|:)|openmopac\.net", "an output of MOPAC", _GIVE_FORCE_FIELD),
    (r"GAMESS VERSION =", "an output of GAMESS", _GIVE_FORCE_FIELD),
    (r"Northwest Computational Chemistry Package", "an output of NWChem", _GIVE_FORCE_FIELD),
    (r"Psi4: An Open-Source Ab Initio", "an output of Psi4", _GIVE_FORCE_FIELD),
    (r"^ *\[Molden Format\]", "a Molden file", _GIVE_FORCE_FIELD),
    (r"^ *&FCI\b", "an FCIDUMP of electronic integrals", _GIVE_FORCE_FIELD),
    (r"^ *\$(?:molecule|rem) *$", "an input for Q-Chem", _GIVE_FORCE_FIELD),
    (r"^ *\*(?:CFOUR|ACES2)\(", "an input for CFOUR", _GIVE_FORCE_FIELD),
    (r"^ *\*\*\*,|^ *geometry *= *\{", "an input for Molpro", _GIVE_FORCE_FIELD),
    (r"^ *\* *(?:xyz|xyzfile|int|gzmt) +-?\d+ +\d", "an input for ORCA", _GIVE_VPT2),
    (
        r"^ *%(?:chk|mem|nproc\w*) *=|\A\s*#.*\n(?: *\S.*\n){0,9} *\n(?: *\S.*\n){1,9} *\n *-?\d+[ ,]+\d+ *\n *[a-z]",
        "an input for Gaussian",
        _GIVE_LOG,
    ),
    (
        r"\A(?:\*.*\n)*+.{0,200}?(?<!\S)(?:AM1|RM1|PM[367]|MNDOD?|1SCF)(?![^\s-])",
        "an input for MOPAC",
        _GIVE_FORCE_FIELD,
    ),
    (r"\A *\d+ *\n.*\n *[a-z]{1,2}(?: +-?\d*\.\d+){3}", "a geometry (.xyz)", _GIVE_FORCE_FIELD),
)
_MCTDH_SIGN = re.compile(r"(?im)^[ \t]*(?:[\w-]+-section|hamiltonian[ _]*section|end-(?:operator|input)|modes *\|)")


def refuse_other_program(file: Text) -> None:
    """If it is the file of a known program that is not read."""
    opening = opening_of(file)
    if not opening:
        return
    for mark, what, hint in _KINDS:
        if marked := re.search(mark, opening, re.IGNORECASE | re.MULTILINE):
            if _MCTDH_SIGN.search(Source(file.data, file.name, "line").text):
                return
            line = line_at(opening, marked.start())
            raise InputError(Message(f"this is {what}, which is not read", hint, file.name, line))


def refuse_unless_mctdh(file: Text) -> None:
    """For a file that MCTDH's reader has failed on, whose complaint would mislead if the file is not MCTDH's at all."""
    text = Source(file.data, file.name, "line").text
    if not _MCTDH_SIGN.search(text):
        cause = "the file is in none of the formats that are read" if text.strip() else "the file is empty"
        raise InputError(Message(cause, _GIVE_ANY, file.name)) from None
