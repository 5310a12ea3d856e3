"""Any sum of products in MCTDH's terms: a primitive basis for each mode, and symbols for computed factors.

The writer of an `.op` and those of other programs' polynomials both start from this.
"""
