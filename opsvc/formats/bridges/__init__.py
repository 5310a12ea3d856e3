"""Operators and starts as the objects of other Python packages, which are optional."""

from __future__ import annotations

import logging
import random
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from opsvc.errors import OpsvcError


@contextmanager
def _settings_kept(package: str) -> Iterator[None]:
    """Importing Renormalizer seeds both global generators, makes numpy raise, and logs everything."""
    logger, disabled = logging.getLogger(package), logging.root.manager.disable
    level, handlers = logger.level, list(logger.handlers)
    of_python, of_numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    logging.disable(logging.INFO)
    try:
        with np.errstate(**np.geterr()):
            yield
    finally:
        logging.disable(disabled)
        logger.setLevel(level)
        logger.handlers[:] = handlers
        random.setstate(of_python)
        np.random.set_state(of_numpy)  # noqa: NPY002


def imported(module: str) -> Any:
    """The package's name is also that of opsvc's extra."""
    package = module.partition(".")[0]
    try:
        with _settings_kept(package):
            return import_module(module)
    except ImportError as error:
        cause = f"to_{package} needs the module '{error.name or package}', which cannot be imported"
        raise OpsvcError(cause, hint=f"Install opsvc with its extra: pip install '.[{package}]'") from error
