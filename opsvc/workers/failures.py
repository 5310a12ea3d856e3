"""Failures of the place where a task runs, as against those of the task."""

from opsvc.errors import OpsvcError


class UnreachableError(OpsvcError):
    """The scheduler does not answer, which says nothing of the task."""


class KilledError(OpsvcError):
    """The worker died while it had the task."""
