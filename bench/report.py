"""Printing results as Markdown tables, with the machine that produced them."""

import os
import platform
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    header = list(header)
    lines = [header, ["---"] * len(header), *([*map(cell, row)] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def machine() -> str:
    import jax

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return (
        f"JAX {jax.__version__} on device {jax.devices()[0].device_kind}; {os.cpu_count()} cores "
        f"of {(models or [platform.processor()])[0]}; Python {platform.python_version()}\n"
    )
