"""Compiled programs, kept on disk so that a later process neither traces nor compiles them.

Loading a program runs its code, so only what this user alone could have written is read. Any
failure here costs a compile, and nothing else.
"""

import contextlib
import hashlib
import os
import pickle
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

VARIABLE = "NONCONVEX_AG_CACHE"
_MOST_BYTES = 500_000_000
_SUFFIX = ".ncag-program"  # nothing else in the folder is ever removed
_DIGEST = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """The folder, which is made if need be. Raises `OSError`, with the reason, if there is none."""
    given = os.environ.get(VARIABLE, "").strip()
    if given.lower() == "off":
        raise OSError(f"{VARIABLE} is {given!r}.")
    try:
        folder = Path(given).expanduser() if given else platformdirs.user_cache_path("nonconvex_ag")
    except RuntimeError as error:
        raise OSError(f"There is no home folder. Set {VARIABLE}.") from error
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_private(folder.stat()):
        raise PermissionError(f"Others can write to {folder}. Own it, and run chmod go-w on it.")
    return folder


def cached(key: str, device: Any, compiled: Callable[[], Callable]) -> Callable:
    """The program of that ``key``, or else ``compiled()``, which is then kept."""
    if (program := _load(key, device)) is not None:
        return program
    events: list[str] = []

    def listen(event: str, **_: Any) -> None:
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        program = compiled()
    finally:
        jax.monitoring.unregister_event_listener(listen)
    # One that came from JAX's own cache would be written without its machine code.
    if not any(event.endswith("cache_hits") for event in events):
        _store(key, program)
    return program


def _load(key: str, device: Any) -> Callable | None:
    with contextlib.suppress(Exception):
        from jax.experimental.serialize_executable import deserialize_and_load

        entry = cache_folder() / (key + _SUFFIX)
        with entry.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            digest, content = file.read(_DIGEST), file.read()
        if digest != _digest(key, content):
            return None
        if b"lapack_" in content:  # JAX links LAPACK when it lowers a call, and else would crash
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))
        code, inputs, outputs = pickle.loads(content)
        program = deserialize_and_load(code, inputs, outputs, device.client, [device])
        with contextlib.suppress(OSError):
            os.utime(entry)
        return program
    return None


def _store(key: str, program: Any) -> None:
    """Write it whole or not at all, so that processes need no lock."""
    with contextlib.suppress(Exception):
        from jax.experimental.serialize_executable import serialize

        folder, content = cache_folder(), pickle.dumps(serialize(program))
        descriptor, draft = tempfile.mkstemp(_SUFFIX, ".draft-", folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(_digest(key, content) + content)
            os.replace(draft, folder / (key + _SUFFIX))
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(folder)


def entries(folder: Path) -> list[tuple[Path, os.stat_result]]:
    """From the one that was used last. Drafts that a killed process left are among them."""
    found = []
    for entry in folder.glob("*" + _SUFFIX):
        with contextlib.suppress(OSError):  # another process has removed it
            found.append((entry, entry.stat()))
    return sorted(found, key=lambda pair: -pair[1].st_mtime_ns)


def _trim(folder: Path) -> None:
    total = 0
    for entry, status in entries(folder):
        total += status.st_size
        if total > _MOST_BYTES:
            entry.unlink(missing_ok=True)


def _digest(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows has no such modes, and keeps a profile private
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
