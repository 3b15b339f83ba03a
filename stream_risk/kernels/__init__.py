"""The inner loops that take most of the engine's time, such as summing books' P&L vectors.

Read `plain` first: it has every loop in NumPy, as the reference and the fallback. The `compiled`
modules have the same loops for numba, under the same tests. Call them through `kernels.active`,
which is whichever set is in use.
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
