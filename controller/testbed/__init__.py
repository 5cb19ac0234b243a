"""The testbed as an object, for programs whose values are known only as they run."""

from .measurement import Collection, Measurement, Usage
from .testbed import Testbed

__all__ = ["Collection", "Measurement", "Testbed", "Usage"]
