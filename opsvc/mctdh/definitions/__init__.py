"""What a file defines for its table to use: parameters, labels and basis lines."""
