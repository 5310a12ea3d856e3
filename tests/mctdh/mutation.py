"""Files that use most of the format, and what must hold for any damaged copy. The fuzzer uses these too."""

import numpy as np

import opsvc
from opsvc.base import limits
from tests.support import read

OP = """OP_DEFINE-SECTION
title
Seed
end-title
end-op_define-section
PARAMETER-SECTION
w = 0.1, eV  mass_x = 2.0*w^-1 + 1.d0
g = EXP[ -w ]
jtot = 2
end-parameter-section
LABELS-SECTION
f = exp1[-0.5,w]^2
d = read1d{v.dat ascii}
e = external1d{e.dat}
V = srffile{s, oppath}
U = coulomb1d{a=1 b=1 c=0 d=g}
W = readsrf{w.dat ascii}
b = low[1,1,0]
pulse = gauss[w,1.0]
end-labels-section
HAMILTONIAN-SECTION
modes | el | x | y
modes | th | k | Time
------------------
w | 1 | KE
-0.5*g/2 |3 dq^2 |4 j^2
I*w |1 Z1&2 |2 q*dq*f
&&& |6 pulse
1.0 |2&3 U |1 S2&2
2.0 |2&3 V
g |& 1 | d*b |5 Jp
.5 |3&4 W |2 e^2
end-hamiltonian-section
HAMILTONIAN-SECTION_mu
modes | el
1 | S1&2
end-hamiltonian-section
end-operator
"""
INP = """OPERATOR-SECTION
opname = h  parfile = p.par
alter-parameters
w = 0.2
end-alter-parameters
alter-labels
CAP_x = CAP[0.5 0.1 3]
end-alter-labels
end-operator-section
PBASIS-SECTION
x HO 4 0.0 1.0,eV 2,AMU
y sin 3 -1 1 long
th Leg 2 0 all
k K -1 1
z FFT 4 2pi/3
el el 2
end-pbasis-section
SBASIS-SECTION
x, y = 2, 2  th, k = 3
end-sbasis-section
end-input
"""
FILES = {
    "v.dat": "1\n2d0\n3e0\n",
    "w.dat": "1\n2\n3\n4\n5\n7\n",
    "e.dat": "-9 1\n0 2\n9 5\n",
    "p.par": "c = 3\nend-parameter-file\n",
    "s.srf": "HAMILTONIAN-SECTION\nmodes | x | y\nc | q | cos^2\nend-hamiltonian-section\nend-operator\n",
}
SEEDS = [OP, INP, *FILES.values()]


def check(texts):
    """Reading gives a finite operator, or errors that each name a file; anything else is raised."""
    try:
        with limits.within(limits.Cost(1, 5e8)):
            sop = read(texts[0], texts[1], dict(zip(FILES, texts[2:])))
    except opsvc.OpsvcError as error:
        assert error.messages and all(message.file for message in error.messages), str(error)
        assert str(error)
        return None
    assert np.isfinite(sop.coefficients).all()
    return sop
