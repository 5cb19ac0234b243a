"""The one family of exceptions. A message names the cause and, where there is one, the remedy."""


class AirCompError(Exception):
    """Anything that this package refuses or fails to do. The command line exits with 1."""


class InputError(AirCompError, ValueError):
    """A bad argument, setting or file. The command line exits with 2."""


class ConvergenceError(AirCompError):
    """A solver could not certify its answer."""


class NodeError(AirCompError):
    """A device, the fusion centre or the simulated channel failed or could not start."""


class ProtocolError(AirCompError):
    """A message broke the wire protocol."""


class AirCompWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""
