"""The formats of other programs, which all hold a polynomial in normal coordinates.

text of a format  ⇄  Polynomial  ⇄  SOP
    its module          building, extraction
"""
