"""SRDMs, NSPOs, SMI, MPO construction and weights: arrays in, arrays out.

Each mode's factors are orthonormalised once, into an `OperatorBasis`, and all else works on their coordinates
in it. The operator's `Representation` holds the bases and one of two forms: a sum of products (`Products`) or
the cores of an MPO (`Chain`). Vectors are rows throughout, and k is the index into a mode's operator basis.

"The paper's norm" is ‖O‖² = Tr(O†O)/dim; `coordinates/references.py` defines the weighted one. Estimates of
time were measured on one core of the machine in docs/performance.md.
"""
