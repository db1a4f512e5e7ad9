"""The package's errors and its one kind of warning."""

import sys
import warnings
from types import FrameType


class GrowfragError(Exception):
    """The base of every error that growfrag raises."""


class InputError(GrowfragError, ValueError):
    """An argument, model or file cannot be used. The message says why, and what to try."""


class NeverDivides(InputError):
    """Cells of this model may never divide. `check` reports this, where everything else raises it."""


class ConvergenceError(GrowfragError, RuntimeError):
    """A computation did not settle, so there is no number to return."""


class GrowfragWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue a `GrowfragWarning` that points at the user's line, not at ours."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "growfrag":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GrowfragWarning, stacklevel=level)
