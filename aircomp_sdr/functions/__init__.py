"""Functions computed by pre- and post-processing around the sum in the air."""

from .catalogue import FUNCTION_NAMES, check_function_name, make_function
from .computation import Computation, Gap
from .function import Function

__all__ = [
    "FUNCTION_NAMES",
    "Computation",
    "Function",
    "Gap",
    "check_function_name",
    "make_function",
]
