"""The chance that a feature with a given z has nothing to do with the response.

All features' z are taken as a mixture of centred normals, of which the standard one is the null.
The shares are fitted by EM, with a prior that leans to the null (Stephens, 2017, Biostatistics
18:275). Miller and Breheny (2023, Statistics in Medicine 42:1412) apply this to penalized fits.
"""

import numpy as np
from jaxtyping import Float

# A spread nearer to 1 would pass for the null.
_SPREADS = np.sqrt(1 + np.r_[0, 2.0 ** np.arange(0.5, 6, 0.5)] ** 2)
_EDGES = np.linspace(0, 10, 401) ** 2  # of the bins of |z|, which are narrow where z are many
_NULL_PRIOR = 9  # the null starts with as many features of its own
_EM_STEPS = 500


def local_fdr(everyone: Float[np.ndarray, "fits p"], z: Float[np.ndarray, "fits k"]) -> np.ndarray:
    """For each of ``z``, in the mixture that fits ``everyone``'s."""
    counts = np.array(
        [np.histogram(np.minimum(np.abs(row), _EDGES[-1]), _EDGES)[0] for row in everyone]
    )
    used = counts.any(0)
    densities, counts = _densities((_EDGES[1:] + _EDGES[:-1])[used] / 2), counts[:, used]
    prior = _NULL_PRIOR * (_SPREADS == 1)
    shares = np.full((len(counts), len(_SPREADS)), 1 / len(_SPREADS))
    for _ in range(_EM_STEPS):
        members = shares * (counts / np.maximum(shares @ densities.T, 1e-300) @ densities) + prior
        shares = members / members.sum(1, keepdims=True)
    parts = shares[:, None] * _densities(np.minimum(np.abs(z), _EDGES[-1]))
    return parts[..., 0] / parts.sum(-1)


def _densities(z: np.ndarray) -> np.ndarray:
    return np.exp(-((z[..., None] / _SPREADS) ** 2) / 2) / _SPREADS
