"""DVR grids and derivative matrices."""
