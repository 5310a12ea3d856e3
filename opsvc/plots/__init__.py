"""Figures of results. They need no display, and leave pyplot's state alone."""

from opsvc.plots.figures import draw, rendered

__all__ = ["draw", "rendered"]
