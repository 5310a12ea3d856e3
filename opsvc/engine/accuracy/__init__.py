"""What a cut does to the lowest level, and the warnings that follow from it."""
