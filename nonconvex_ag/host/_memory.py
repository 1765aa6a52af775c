"""The host's memory: aligned buffers, the few shapes that they take, and limits on size."""

import contextlib
import math
from pathlib import Path
from typing import Any

import jax
import numpy as np

# For versions 2 and 1: the files of the limit and the use, and the prefix of a subtree's counts.
_CGROUPS = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
_FILE_PAGES = "active_file", "inactive_file"


def buffer(shape: tuple[int, ...], dtype: Any = np.float64, cleared: bool = True) -> np.ndarray:
    """An array aligned to 64 bytes, which XLA's CPU backend reads in place instead of copying."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = (np.zeros if cleared else np.empty)(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(array: np.ndarray, length: int, fill: Any = 0) -> np.ndarray:
    """``array`` with its first axis extended to ``length``."""
    result = buffer((length, *array.shape[1:]), array.dtype)
    result[: len(array)] = array
    if fill:
        result[len(array) :] = fill
    return result


def bucket(size: int, per_octave: int = 1, least: int = 16) -> int:
    """Round up to one of a few sizes, so that similar problems share compiled code."""
    size = max(int(size), least)
    step = max(1, 2 ** ((size - 1).bit_length() - 1) // per_octave)
    return -(-size // step) * step


def require_memory(size: float, purpose: str, remedy: str, on_device: bool = False) -> None:
    """Refuse an allocation of ``size`` bytes that would not fit, here or ``on_device`` too."""
    if size < 2**28:
        return
    limits = {
        "memory": available_memory(),
        "device memory": _room_on_device() if on_device else math.inf,
    }
    for kind, room in limits.items():
        if size > room:
            raise MemoryError(
                f"{purpose} needs {size / 1e9:,.1f} GB of {kind}, but {room / 1e9:,.1f} GB is "
                f"available. {remedy}"
            )


def available_memory() -> float:
    """The bytes that this process may still take."""
    import psutil

    available = min(psutil.virtual_memory().available, _room_in_cgroups(Path("/")))
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        return min(available, max(cap - psutil.Process().memory_info().vms, 0))
    return available


def _room_on_device() -> float:
    """The bytes left on the default device. A CPU keeps no such count."""
    stats = jax.device_put(np.uint8(0)).device.memory_stats() or {}
    return stats.get("bytes_limit", math.inf) - stats.get("bytes_in_use", 0)


def _room_in_cgroups(root: Path) -> float:
    """The bytes left under the tightest limit of a container or a batch job, on Linux.

    A limit may be on any group above this process's. Cached files count as free.
    """
    room, own = math.inf, root / "proc/self/cgroup"
    for line in own.read_text().splitlines() if own.exists() else ():
        _, controllers, path = line.split(":", 2)
        if controllers not in _CGROUPS:
            continue
        group = Path(path.lstrip("/"))
        for each in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / each
            *files, cached = _CGROUPS[controllers]
            with contextlib.suppress(OSError, ValueError):  # not mounted here, or "max"
                limit, used = (int((folder / name).read_text()) for name in files)
                room = min(room, limit)
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                free = sum(int(stats.get(cached + kind, 0)) for kind in _FILE_PAGES)
                room = min(room, max(limit - used + free, 0))
    return room
