"""How far a cut has moved the lowest levels, and the smallest cut that keeps a tolerance.

    meter.py         what a meter gives: whole_meter.py on the whole space, well_meter.py in the basis of shells.py
    measuring.py     the choice of a meter
    weights.py       the norm to cut in, from the levels themselves
    ladders.py       the cutters of `reducing/`, each as a ladder of sizes
    search.py        which rungs are tried
    holes.py         whether a cut has opened a hole
    smallest.py      the search for each kind of result; fits.py for a fit

Energies are in hartree.
"""
