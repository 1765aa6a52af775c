"""Sums over genotypes as a .bed file packs them: four samples to a byte, the first in its low bits.

The codes 0, 1, 2 and 3 stand for two copies, no call, one copy and none.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt8

from nonconvex_ag.host import bucket, buffer, kernel, padded

BAND = 2048  # the bytes of a variant to sum in float32; longer sums would have a loose bound
_DECODED = 2**21  # the genotypes to decode at a time, which stay in the CPU's cache
_PIECES = 16  # of that size, to one call


def called_counts(
    packed: UInt8[np.ndarray, "k bytes"], chosen: np.ndarray
) -> Int[np.ndarray, "k 3"]:
    """How many of the ``chosen`` samples have no copy, one copy and two."""
    words = -(-packed.shape[1] // 8)
    mask = np.packbits(np.stack([chosen, 0 * chosen], 1).astype(bool), bitorder="little")
    mask = padded(mask, 8 * words).view(np.uint64)
    codes = np.zeros((len(packed), words), np.uint64)
    codes.view(np.uint8)[:, : packed.shape[1]] = packed
    low, high = codes & mask, (codes >> np.uint64(1)) & mask
    lows, highs, both = (
        np.bitwise_count(bits).sum(1, np.int64) for bits in (low, high, low & high)
    )
    return np.stack([both, highs - both, chosen.sum() - lows - highs + both], 1)


def variants_per_call(samples: int) -> int:
    """The most that `Products` takes."""
    return _PIECES * _layout(samples)[2]


def _layout(samples: int) -> tuple[int, int, int]:
    """The number of bands, the bytes in each, and the variants to decode at a time."""
    size = -(-samples // 4)
    bands = -(-size // BAND)
    width = bucket(-(-size // bands), per_octave=16)
    return bands, width, min(_DECODED // (4 * width), 512)


class Products:
    """Products of fixed ``vectors``, one entry a sample of the file, with decoded variants."""

    def __init__(self, vectors: Float[np.ndarray, "k samples"]) -> None:
        self._count, self.step = len(vectors), variants_per_call(vectors.shape[1])
        bands, self._width, self._height = _layout(vectors.shape[1])
        whole = buffer((4 * bands * self._width, -(-len(vectors) // 8) * 8), np.float32)
        whole[: vectors.shape[1], : len(vectors)] = vectors.T
        # Decoding gives every byte's first sample, and then every byte's second.
        parts = whole.reshape(bands, self._width, 4, -1).swapaxes(1, 2)
        self._vectors = [padded(part, 4) for part in parts]

    def __call__(
        self, packed: UInt8[np.ndarray, "p bytes"], values: Float[np.ndarray, "p 4"]
    ) -> Float[np.ndarray, "k p"]:
        """``values`` says what no copy, one copy, two copies and no call stand for."""
        values = padded(values.astype(np.float32), self.step).reshape(_PIECES, -1, 4)
        result, codes = 0.0, buffer((self.step, self._width), np.uint8)
        for band, vectors in enumerate(self._vectors):
            part = packed[:, band * self._width : (band + 1) * self._width]
            codes[: len(part), : part.shape[1]] = part
            sums = _products(codes.reshape(_PIECES, self._height, -1), values, vectors)
            sums = sums.reshape(self.step, -1)[: len(packed), : self._count]
            result = result + sums.astype(float)
        return np.transpose(result)


@kernel
def _products(packed: Array, values: Array, vectors: Array) -> Array:
    def piece(inputs: tuple[Array, Array]) -> Array:
        codes, (none, one, two, missing) = inputs[0].astype(jnp.int32), inputs[1].T[:, :, None]

        def decoded(sample: int) -> Array:
            low, high = (codes >> 2 * sample) & 1 != 0, (codes >> 2 * sample) & 2 != 0
            return jnp.where(high, jnp.where(low, none, one), jnp.where(low, missing, two))

        return functools.reduce(jnp.add, [decoded(k) @ vectors[k] for k in range(4)])

    return jax.lax.map(piece, (packed, values))
