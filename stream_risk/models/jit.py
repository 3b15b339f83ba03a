"""How the loops of `compiled` and `compiled_vectors` are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

from stream_risk.models.arrays import Floats

VECTOR, MATRIX, NUMBERS = "f8[::1]", "f8[:, ::1]", "i8[::1]"
SPARSE = f"i4[::1], i4[::1], {VECTOR}"
ROWS = f"{MATRIX}, i8[:, ::1], {MATRIX}"


def kernel(arguments: str) -> Callable[[Callable[..., Any]], Callable[..., Floats]]:
    """Sums may be reordered, which lets them be vectorised. Infinities keep their meaning."""

    def compiled(loop: Callable[..., Any]) -> Any:
        options = {"fastmath": {"reassoc", "contract", "nsz"}, "nogil": True}
        try:
            return njit(f"({arguments})", cache=True, **options)(loop)
        except RuntimeError:  # there is no folder in which to keep it
            return njit(f"({arguments})", **options)(loop)

    return compiled
