"""A text file as people save it, places in it, and the side files that it names."""
