"""An operator in orthonormal one-mode bases; reference states and weights."""
