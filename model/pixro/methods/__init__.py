"""Each method: its stages, constants, kernels and formats. A user's own derives from one of them."""

from pixro.fixed.graph import Value
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import Registers
from pixro.methods.fast import Fast
from pixro.methods.local import Local
from pixro.methods.method import Method
from pixro.methods.robust import Robust

__all__ = ["Fast", "Local", "Method", "Registers", "Robust", "Value", "reciprocal"]
