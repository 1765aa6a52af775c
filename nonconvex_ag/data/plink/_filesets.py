"""One PLINK fileset: its samples, its variants, and reading its genotypes."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int, UInt8

from nonconvex_ag.data.plink._tables import read_samples
from nonconvex_ag.data.plink._variants import read_variants
from nonconvex_ag.host import import_extra

_MAGIC = b"\x6c\x1b\x01"


def open_fileset(path: Path) -> "Fileset":
    """From any of its files, or from their common stem."""
    path = path.with_suffix("") if path.suffix == ".zst" else path
    known = path.suffix in (*Bed.suffixes, *Pgen.suffixes)
    stem = path.with_suffix("") if known else path
    only_pgen = Path(f"{stem}.pgen").is_file() and not Path(f"{stem}.bed").is_file()
    return (Pgen if path.suffix in Pgen.suffixes or (only_pgen and not known) else Bed)(stem)


class Fileset:
    suffixes: tuple[str, str, str]
    passes = 0
    _library: tuple[str, str]

    def __init__(self, stem: Path) -> None:
        self._module()
        files = [Path(f"{stem}{suffix}").absolute() for suffix in self.suffixes]
        if not files[1].is_file() and Path(f"{files[1]}.zst").is_file():
            files[1] = Path(f"{files[1]}.zst")
        for file in files:
            if not file.is_file():
                raise FileNotFoundError(
                    f"{file} is missing. A fileset needs {', '.join(self.suffixes)}."
                )
        self.path, self.samples = files[0], read_samples(files[2])
        self.variants, self.autosomes = read_variants(files[1])
        self.shape = len(self.samples.keys), len(self.variants.id)
        self.check()

    def check(self) -> None:
        """Raise unless the genotypes are whole, and of the size that the other two files give."""
        raise NotImplementedError

    def read(
        self, variants: Int[np.ndarray, "k"], rows: np.ndarray, dtype: Any
    ) -> Float[np.ndarray, "k n"]:
        """Copies of the counted allele, with NaN for no call."""
        raise NotImplementedError

    def _module(self) -> Any:
        return import_extra(*self._library, "genetics")

    def _mismatch(self, found: str) -> ValueError:
        return ValueError(
            f"{self.path} has {self.path.stat().st_size:,} bytes, {found}, for the "
            f"{self.shape[0]:,} samples of its {self.suffixes[2]} and the {self.shape[1]:,} "
            f"variants of its {self.suffixes[1]}. One of the three is truncated, or is another "
            "fileset's."
        )


class Bed(Fileset):
    suffixes, _library = (".bed", ".bim", ".fam"), ("bed_reader", "bed-reader")

    def check(self) -> None:
        with self.path.open("rb") as file:
            if not _MAGIC.startswith(file.read(3)):
                raise ValueError(f"{self.path} is not a PLINK 1 .bed file in variant-major order.")
        if self.path.stat().st_size != (size := 3 + -(-self.shape[0] // 4) * self.shape[1]):
            raise self._mismatch(f"but needs {size:,}")
        # Up to three samples more or fewer take the same bytes. PLINK leaves spare bits at 0.
        some = np.unique(np.linspace(0, self.shape[1] - 1, 64).astype(int))
        spare = self._mapped()[some, -1] >> 2 * (self.shape[0] % 4 or 4)
        if len(np.unique(spare)) > 1:
            raise self._mismatch("and holds genotypes of more samples than it should")

    def read(self, variants: np.ndarray, rows: np.ndarray, dtype: Any) -> np.ndarray:
        bed = self._module().open_bed(self.path, *self.shape, count_A1=True)
        return bed.read((rows, variants), dtype=np.dtype(dtype).name, order="F").T

    def packed(self, variants: Int[np.ndarray, "k"]) -> UInt8[np.ndarray, "k bytes"]:
        return np.asarray(self._mapped()[variants])

    def _mapped(self) -> np.ndarray:
        """A new map each time, so that the pages that were read do not stay with the process."""
        return np.memmap(self.path, np.uint8, "r", 3, (self.shape[1], -(-self.shape[0] // 4)))


class Pgen(Fileset):
    suffixes, _library = (".pgen", ".pvar", ".psam"), ("pgenlib", "pgenlib")

    def check(self) -> None:
        with self.path.open("rb") as file:
            head = file.read(11)
        if head[:2] == _MAGIC[:2] and len(head) == 11 and head[2] > 1:
            variants, samples = np.frombuffer(head[3:], "<u4").tolist()
            if (samples, variants) != self.shape:
                raise self._mismatch(f"with {samples:,} samples and {variants:,} variants")
        self.read(np.array([self.shape[1] - 1]), np.zeros(1, int), np.float32)

    def read(self, variants: np.ndarray, rows: np.ndarray, dtype: Any) -> np.ndarray:
        values = np.empty((len(variants), self.shape[0]), np.float32)  # which holds any dosage
        try:
            options = {"allele_idx_offsets": self._allele_offsets}
            with self._module().PgenReader(bytes(self.path), *self.shape, **options) as reader:
                reader.read_dosages_list(variants.astype(np.uint32), values)
        except RuntimeError as error:
            raise self._mismatch(f"and cannot be read ({str(error).strip()})") from None
        values = values.take(rows, 1).astype(dtype, copy=False)
        values[values < 0] = np.nan
        return values

    @functools.cached_property
    def _allele_offsets(self) -> np.ndarray | None:
        """pgenlib needs them if any variant has over two alleles."""
        counts = np.strings.count(self.variants.counted, ",") + 2
        return np.r_[0, np.cumsum(counts)].astype(np.uintp) if counts.max() > 2 else None
