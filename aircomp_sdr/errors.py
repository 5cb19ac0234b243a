"""The one family of exceptions. A message names the cause and, where there is one, the remedy."""

import sys
import warnings

_OUR_CALLERS = ("aircomp_sdr.", "contextlib")


class AirCompError(Exception):
    """Anything that this package refuses or fails to do. The command line exits with 1.

    Example:
        >>> from aircomp_sdr import AirCompError, solve_static
        >>> try:
        ...     solve_static([1], budget=-1, noise_var=0.1)
        ... except AirCompError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(AirCompError, ValueError):
    """A bad argument, setting or file. The command line exits with 2.

    Example:
        >>> from aircomp_sdr import InputError
        >>> issubclass(InputError, ValueError)
        True
    """


class ConvergenceError(AirCompError):
    """A solver could not certify its answer.

    Example:
        >>> from aircomp_sdr import ConvergenceError, solve_fading
        >>> try:
        ...     solve_fading([[0.5, 1], [2, 0.1], [1, 3]], 1, 0.01, max_iterations=1)
        ... except ConvergenceError:
        ...     print("one step is too few")
        one step is too few
    """


class NodeError(AirCompError):
    """A device, the fusion centre or the simulated channel failed or could not start.

    Example:
        >>> from aircomp_sdr import NodeError
        >>> from aircomp_sdr.controller import run
        >>> try:
        ...     run(devices=1, slots=5, fault=[{"kind": "exception", "slot": 0}])
        ... except NodeError:
        ...     print("the fusion centre failed, as ordered")
        the fusion centre failed, as ordered
    """


class ProtocolError(AirCompError):
    """A message broke the wire protocol.

    Example:
        >>> from aircomp_sdr import AirCompError, ProtocolError
        >>> issubclass(ProtocolError, AirCompError)
        True
    """


class AirCompWarning(UserWarning):
    """The result stands, but something about it needs the user's attention.

    Example:
        >>> import warnings
        >>> from aircomp_sdr import AirCompWarning
        >>> warnings.simplefilter("error", AirCompWarning)  # stop at the first one
        >>> warnings.simplefilter("default", AirCompWarning)  # or only show them
    """


def warn(text: str) -> None:
    """The warning points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_CALLERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, AirCompWarning, stacklevel=level)
