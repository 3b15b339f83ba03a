"""How loops are compiled. This needs numba, so it is imported only when they are wanted."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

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


# Days summed at a time: eight vector registers, which hide the latency of each multiply-add.
WIDTH = 64 if binding.get_host_cpu_features().get("avx512f") else 32

_INT = ir.IntType(32)


def _combine(_: Any, out: Any, table: Any, rows: Any, sizes: Any, start: Any, end: Any) -> Any:
    """`out += Σ sizes[e] · table[rows[e]]` over `start ≤ e < end`. Rows are `WIDTH` long."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, table, rows, sizes = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:4], values, strict=False)
        )
        vector = ir.VectorType(ir.DoubleType(), WIDTH)
        out, table = (builder.bitcast(array, vector.as_pointer()) for array in (out, table))
        total = cgutils.alloca_once_value(builder, builder.load(out, align=8))
        with cgutils.for_range_slice(builder, *values[4:], values[4].type(1)) as (entry, _):
            row, size = (builder.load(builder.gep(array, [entry])) for array in (rows, sizes))
            first = builder.insert_element(vector(None), size, _INT(0))
            spread = builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)(None))
            days = builder.load(builder.gep(table, [row]), align=8)
            term = builder.fmul(spread, days, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), out, align=8)

    return types.void(out, table, rows, sizes, start, end), emit


def _prefetch(_: Any, array: Any, place: Any) -> Any:
    """Start loading `array.flat[place]` into the cache. A place beyond the end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _INT(0), _INT(3), _INT(1)])  # to read, to keep, as data

    return types.void(array, place), emit


combine: Any = intrinsic(_combine)
prefetch: Any = intrinsic(_prefetch)
