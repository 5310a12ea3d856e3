"""Failures of the place where a task runs, as against those of the task."""

from opsvc.errors import OpsvcError


class UnreachableError(OpsvcError):
    """The scheduler does not answer, which says nothing of the task."""


class UnavailableError(OpsvcError):
    """The service cannot take the task for now; it may be sent again."""


class BusyError(UnavailableError):
    """There are workers, but others have them."""


class KilledError(OpsvcError):
    """The worker died while it had the task."""
