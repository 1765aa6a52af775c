"""What `stability_selection` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from nonconvex_ag.data.inputs import printable
from nonconvex_ag.regression.plots import plot_frequencies


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """How often each feature was selected.

    Attributes:
        feature_names: Those of X's columns; ``x0``, ``x1`` and so on if it had none.
        frequency: For each, the share of the half samples that selected it. 1 if it is unpenalized.
        threshold: The least frequency of a selected feature.
        size: The most that one half sample selected.
        expected_false: The bound that these give, which is at most ``max_false``.
    """

    feature_names: np.ndarray
    frequency: Float[np.ndarray, "p"]
    threshold: float
    size: int
    expected_false: float

    def __repr__(self) -> str:
        names = self.selected
        shown = printable(", ".join(names[:8] + ["..."] * (len(names) > 8)))
        return (
            f"Stability: {len(names)} of {len(self.frequency):,} features at a frequency of "
            f"{self.threshold:.2f} or more\n  expected false selections at most "
            f"{self.expected_false:.2g}\n  {shown}"
        ).rstrip()

    @property
    def selected(self) -> list[str]:
        """The names of those that reach the threshold, the most frequent first."""
        count = np.count_nonzero(self.frequency >= self.threshold)
        return self.feature_names[self._order[:count]].tolist()

    def plot(self, ax: Any = None, *, features: int = 25) -> Any:
        """Draw the frequencies of the first ``features``, and the threshold. Returns the axes."""
        first = self._order[:features]
        names = self.feature_names[first].tolist()
        return plot_frequencies(names, self.frequency[first], self.threshold, ax)

    @property
    def _order(self) -> np.ndarray:
        return np.argsort(-self.frequency, kind="stable")
