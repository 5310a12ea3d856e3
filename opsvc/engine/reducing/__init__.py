"""Making an operator smaller. Each cutter returns a bare `Truncation`, and `driver.py` has it judged.

nspos.py    keeps each mode's leading natural operators
bonds.py    an MPO, with its bonds minimal or cut
pruning/    fewer rows, refitted
fitting/    fewer terms, with new functions
paths.py    an MPO back to terms, without those of rounding size
"""
