"""Libraries that are slow to import, and that `--help`, a client and many small files never need."""

from __future__ import annotations

from importlib import import_module
from typing import Any


class _Module:
    """importlib's LazyLoader is not safe among threads before Python 3.12, and imports the parent package at once."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        value = getattr(import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value


sparse: Any = _Module("scipy.sparse")
