"""Having glibc give back what a worker has freed. Other C libraries are left as they are."""

import asyncio
import ctypes
import mmap
import platform
import time
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_GROWTH_BYTES, _LOOK_SECONDS, _REST_SECONDS = 12 << 20, 0.25, 10.0
_STATISTICS = Path("/proc/self/statm")


async def keep_heap_small() -> None:
    """A restart or a backlog leaves tens of megabytes of holes that small objects never use."""
    if platform.libc_ver()[0] != "glibc" or not _STATISTICS.exists():
        return
    libc = ctypes.CDLL(None)
    # It would otherwise keep each freed table of returns in its heap, with a heap a thread.
    libc.mallopt(_M_MMAP_THRESHOLD, 8 << 20)
    libc.mallopt(_M_TRIM_THRESHOLD, 32 << 20)
    libc.mallopt(_M_ARENA_MAX, 1)
    trimmed_to, trimmed_at = 0, 0.0
    while True:
        # Trimming takes milliseconds, and so does taking back the buffers that are in steady use.
        growth, recently = _resident() - trimmed_to, time.monotonic() < trimmed_at + _REST_SECONDS
        if growth > _GROWTH_BYTES * (3 if recently else 1):
            libc.malloc_trim(0)
            trimmed_to, trimmed_at = _resident(), time.monotonic()
        await asyncio.sleep(_LOOK_SECONDS)


def _resident() -> int:
    return int(_STATISTICS.read_text().split()[1]) * mmap.PAGESIZE
