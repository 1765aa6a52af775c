"""The saved form of a fit: a zip of ``header.json`` and ``.npy`` arrays, with no pickle.

The header names the format and its version, and holds the fit as nested objects. An object is
``{"kind": class, "fields": {...}}``, an array is ``{"array": member}``, settings are
``{"settings": {...}}``, text of very uneven length is ``{"text": [...]}``, and a tuple is a list.
`_format` lists the kinds and their fields.
"""

import dataclasses
import io
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from nonconvex_ag.data.inputs import Formula
from nonconvex_ag.regression.results._format import FIELDS, FORMAT, VERSION, upgraded


def write(record: Any, file: Any) -> None:
    write_whole(file, lambda stream: _write(record, stream))


def write_whole(file: Any, fill: Callable[[BinaryIO], Any]) -> None:
    """Let ``fill`` write a binary file object, or a path that changes only if it succeeds."""
    if hasattr(file, "write"):
        return fill(file)
    if Path(file).exists() and not Path(file).is_file():  # a pipe or a device cannot be replaced
        with open(file, "wb") as stream:
            fill(whole := io.BytesIO())
            stream.write(whole.getvalue())
        return None
    path = Path(file).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {file}: the folder {path.parent} does not exist.")
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as stream:
            if path.is_file():
                draft.chmod(path.stat().st_mode)
            fill(stream)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(file: Any, kinds: dict[str, type]) -> Any:
    name = getattr(file, "name", "The file") if hasattr(file, "read") else file
    content = file.read() if hasattr(file, "read") else Path(file).read_bytes()
    faults = zipfile.BadZipFile, zlib.error, EOFError, LookupError, OSError, RuntimeError
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(archive.read("header.json"))
            if header["format"] != FORMAT:
                raise ValueError(f"its format is {header['format']!r}")
            if header["version"] <= VERSION:
                return _decode(header["fit"], archive, kinds)
    except (*faults, TypeError, ValueError) as error:
        raise ValueError(
            f"{name} is not a fit saved by nonconvex_ag, or is truncated or damaged ({error})."
        ) from error
    raise ValueError(
        f"{name} has format version {header['version']}, newer than the {VERSION} that this "
        "release reads. Upgrade nonconvex_ag."
    )


def _write(record: Any, stream: BinaryIO) -> None:
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        header = {"format": FORMAT, "version": VERSION, "fit": _encode(record, "fit", archive)}
        archive.writestr("header.json", json.dumps(header, indent=1))


def _encode(value: Any, name: str, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, Formula):
        value.check_plain()
    if dataclasses.is_dataclass(value):
        keys = FIELDS[type(value).__name__].split()
        fields = {key: _encode(getattr(value, key), f"{name}.{key}", archive) for key in keys}
        return {"kind": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {"settings": value}
    if isinstance(value, tuple):
        return [_encode(each, f"{name}.{k}", archive) for k, each in enumerate(value)]
    if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
        return {"text": list(map(str, value.tolist()))}
    if isinstance(value, np.ndarray):
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.save(member, value, allow_pickle=False)
        return {"array": f"{name}.npy"}
    return value


def _decode(node: Any, archive: zipfile.ZipFile, kinds: dict[str, type]) -> Any:
    if isinstance(node, list):
        return tuple(_decode(each, archive, kinds) for each in node)
    if not isinstance(node, dict):
        return node
    if "settings" in node:
        return node["settings"]
    if "text" in node:
        return np.array(node["text"], "T")
    if "array" in node:  # reading the whole member first checks its CRC
        return np.load(io.BytesIO(archive.read(node["array"])), allow_pickle=False)
    fields = {key: _decode(value, archive, kinds) for key, value in dict(node["fields"]).items()}
    return kinds[node["kind"]](**upgraded(node["kind"], fields))
