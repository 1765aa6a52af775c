"""All that a compiled program depends on, as one name."""

import functools
import hashlib
import os
import platform
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np

from nonconvex_ag.host._threads import cores

_PACKAGE = __name__.partition(".")[0]
_SETTINGS = re.compile("optimiz|effort|fitting|precision|dtype_bits|shardy|prng|xla|cpu_|softmax")
# The fields of /proc/cpuinfo that tell x86, Arm, POWER and RISC-V processors apart.
_PROCESSOR = re.compile(
    r"^(?:vendor_id|cpu family|model|flags|Features|CPU (?:implementer|part)|cpu|isa)\s*:.*",
    re.M,
)


def cache_key(function: Callable, structure: Any, *rest: Any, device: Any) -> str | None:
    """None unless all of the program's code is ours, as only our source is watched for changes."""
    nodes = list(_nodes(structure))
    owners: list[Any] = [function, *(node[0] for node in nodes)]
    names = [(each.__module__, each.__qualname__) for each in owners]
    ours = all(module.partition(".")[0] in (_PACKAGE, "builtins") for module, _ in names)
    described = repr([names, [node[1:] for node in nodes], rest])
    if not ours or "<locals>" in described or " at 0x" in described or _source() is None:
        return None
    settings = {name: value for name, value in jax.config.values.items() if _SETTINGS.search(name)}
    versions = [module.__version__ for module in (jax, jaxlib, equinox, np)], sys.version_info[:2]
    hardware = device.platform, device.device_kind, device.id, device.client.platform_version
    host = _processor(), cores(), os.environ.get("XLA_FLAGS", "")
    whole = described, _source(), sorted(settings.items()), versions, hardware, host
    return hashlib.sha256(repr(whole).encode()).hexdigest()


def _nodes(structure: Any) -> Iterator[tuple[type, Any, int]]:
    """The class, the static data and the number of children of each node, depth first."""
    kind, static = structure.node_data() or (object, None)
    yield kind, static, len(structure.children())
    for child in structure.children():
        yield from _nodes(child)


@functools.cache
def _source() -> str | None:
    """A digest of this package. None if its source is not on disk, or changed since its import."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    try:
        files = sorted(root.rglob("*.py"))
        for file in files:
            digest.update(file.relative_to(root).as_posix().encode() + file.read_bytes())
        # The code that is running may then be older, as in a notebook that outlived an upgrade.
        stale = any(file.stat().st_mtime > sys.modules[_PACKAGE]._IMPORTED for file in files)
    except OSError:
        return None
    return digest.hexdigest() if files and not stale else None


@functools.cache
def _processor() -> Any:
    try:
        fields = sorted(set(_PROCESSOR.findall(Path("/proc/cpuinfo").read_text())))
    except OSError:
        fields = [platform.processor()]
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    return sys.platform, platform.machine(), fields, sorted(features.items())
