"""The seconds that the routes' steps take, from which their costs are estimated.

They were measured on one core of the machine in docs/performance.md, for real numbers, and rounded. They choose
the route, share the work among threads, and refuse work past the budget, so a factor of two does no harm.
benchmarks/routes.py shows whether they still choose the quicker route.

A *multiply-add* is one of a matrix product. An *element* is one number of an array that numpy passes over.
"""

# The eigenvalues of an n × n Hermitian matrix
EIGENVALUES_PER_SQUARE = 3e-8
EIGENVALUES_PER_CUBE = 6e-11
EIGENVALUES_COMPLEX_FACTOR = 2.5
EIGENVECTORS_FACTOR = 4  # how many times longer it takes with the eigenvectors

COMPLEX_FACTOR = 3  # how many times longer the sparse and the Gram route's products take in complex numbers

# Expanding the terms into a sparse tensor, in one pass for each column of its symbols
EXPANSION_PER_PASS = 2e-4
EXPANSION_PER_ENTRY = 3.5e-8  # in each pass
EXPANSION_PER_SYMBOL = 1e-9  # copying it, in each pass
EXPANSION_PER_PASSING_ENTRY = 3e-7  # one that the last pass adds to another

# The sparse route's 1-SRDMs
FIBRES_PER_SYMBOL = 1.2e-7  # sorting the entries' symbols into fibres
DIRECTIONS_PER_SYMBOL = 1e-7  # finding the modes' directions, roughly: it only decides on threads
DIRECTIONS_PER_MODE = 1.5e-4
DIRECTIONS_PER_ELEMENT = 1e-8
DIRECTIONS_PER_MULTIPLY_ADD = 2e-10

# The sparse route's 2-SRDMs, before the fibres are known
GUESSED_PAIRS_SETUP = 2e-3
GUESSED_PAIRS_PER_LINK = 1e-7
GUESSED_PAIRS_PER_ELEMENT = 1e-9

# The same, from the counted links
PAIRS_PER_INTERIOR = 1e-5
PAIRS_PER_LINK = 1.5e-7
PAIRS_PER_ELEMENT = 2e-9
PAIRS_PER_MULTIPLY_ADD = 2e-11

# The Gram route. An element is one of Ω, and belongs to two terms.
GRAM_SINGLE_PER_TILE = 2.5e-5
GRAM_SINGLE_PER_ELEMENT = 2e-9
GRAM_SINGLE_PER_COORDINATE = 8e-11  # of each element
GRAM_PAIR_SETUP = 4e-5
GRAM_PAIR_PER_TILE = 3e-5
GRAM_PAIR_PER_ELEMENT = 2.5e-9
GRAM_PAIR_PER_COORDINATE = 5e-11  # of each element
GRAM_PER_MULTIPLY_ADD = 4e-11
GRAM_UNTILED_PER_ELEMENT = 3e-9  # for each mode

# The MPO route
MPO_PER_PAIR = 5e-5
MPO_PER_MULTIPLY_ADD = 6e-11
MPO_PER_COMPLEX_MULTIPLY_ADD = 2e-10

# Inner products, for each two terms
OVERLAP_PER_MODE = 1e-9
OVERLAP_PER_COORDINATE = 5e-11
OVERLAP_ROUGHLY = 1e-8  # whatever the modes: it only decides on threads

# One term's overlaps with all terms
TERM_OVERLAPS_SETUP = 3e-5
TERM_OVERLAPS_PER_FACTOR = 4e-9
