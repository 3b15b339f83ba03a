"""How loops are compiled. This needs numba, so it is imported only when they are wanted."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

VECTOR, MATRIX, NUMBERS = "f8[::1]", "f8[:, ::1]", "i8[::1]"
SPARSE = f"i4[::1], i4[::1], {VECTOR}"
ROWS = f"{MATRIX}, i8[:, ::1], {MATRIX}"

F = TypeVar("F", bound=Callable[..., Any])


def inlined(part: F) -> F:
    """For a part of a kernel that makes no array."""
    return cast(F, njit(_nrt=False, forceinline=True)(part))


def kernel(arguments: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Sums may be reordered, which lets them be vectorised. Infinities keep their meaning."""

    def compiled(loop: Callable[..., Any]) -> Any:
        options = {"fastmath": {"reassoc", "contract", "nsz"}, "nogil": True}
        options["error_model"] = "numpy"  # a check for division by zero is a branch
        try:
            return njit(f"({arguments})", cache=True, **options)(loop)
        except RuntimeError:  # there is no folder in which to keep it
            return njit(f"({arguments})", **options)(loop)

    return compiled
