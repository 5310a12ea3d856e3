"""Where an operator's low states lie, in the mean field. Three words have one meaning each, and one test.

    a wall   points so high that they would cost the low levels their digits      walls.py
    an edge  an end of a grid that the user chose, unlike an angle's               axis.py
    a well   a self-consistent product state that the potential itself holds      wells.py

A hole is like a well, but only an edge holds it. A force field has holes wherever it falls away far from its minimum.
"""
