"""The inner loops of a pass. Each exists twice, in NumPy and compiled, under the same tests.

Call them through `kernels.active`. `plain` is the reference and the fallback, and the `compiled`
modules need numba.
"""

from importlib import import_module

from stream_risk.kernels.plain import Kernels

active = Kernels()
"""The kernels in use. They give the same figures to rounding, so they can change at any time."""


def use_compiled() -> bool:
    """Switch to the compiled kernels, if numba is installed. The first time takes some seconds."""
    global active
    try:
        active = import_module("stream_risk.kernels.compiled").Compiled()
    except ImportError:
        return False
    return True
