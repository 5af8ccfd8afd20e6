"""Choosing the number of Potts states, and averaging over the choices."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from ..errors import require, require_choice
from ..progress import Progress
from .potts import PottsFit, fit_potts

Criterion = Literal["bic", "aic"]


@dataclass(frozen=True)
class PottsChoice:
    """Fits of one image with different numbers of states.

    Attributes:
        fits: One for each number.
        criterion: What they are weighed by: "bic" or "aic".

    Examples:
        >>> PottsChoice((potts,)).weights.tolist()
        [1.0]
    """

    fits: tuple[PottsFit, ...]
    criterion: Criterion = "bic"

    @property
    def weights(self) -> np.ndarray:
        """Each fit's share of the averaged estimate, ∝ exp(−criterion / 2)."""
        return softmax([-getattr(fit, self.criterion) / 2 for fit in self.fits])

    @property
    def best(self) -> PottsFit:
        """The fit with the lowest criterion."""
        return self.fits[int(self.weights.argmax())]

    @property
    def scene(self) -> np.ndarray:
        """The estimated true scene (n,), averaged over the fits."""
        return self.weights @ [fit.scene for fit in self.fits]

    @property
    def scene_sd(self) -> np.ndarray:
        """Its SD (n,), with the fits' disagreement included."""
        scene = self.scene
        return np.sqrt(self.weights @ [f.scene_sd**2 + (f.scene - scene) ** 2 for f in self.fits])

    def exceedance(self, threshold: float) -> np.ndarray:
        """How likely the true value is to be above a threshold.

        Args:
            threshold: In the first channel's units.

        Returns:
            Probabilities (n,), averaged over the fits.

        Examples:
            >>> round(PottsChoice((potts,)).exceedance(2).mean().item(), 2)
            0.25
        """
        return self.weights @ [fit.exceedance(threshold) for fit in self.fits]


def choose_potts(
    image: ArrayLike,
    n_states: Iterable[int],
    mask: ArrayLike | None = None,
    *,
    criterion: Criterion = "bic",
    progress: Progress | None = None,
    **options: Any,
) -> PottsChoice:
    """Fit several numbers of states, and weigh them.

    Args:
        image: As for `fit_potts`.
        n_states: The numbers to try.
        mask: The voxels to fit; by default all.
        criterion: "bic" or "aic".
        progress: For reports and cancelling.
        **options: For `fit_potts`.

    Returns:
        All the fits, and their average.

    Examples:
        >>> len(choose_potts(image, [2, 3, 4]).best.means)
        2
    """
    require_choice("criterion", criterion, get_args(Criterion))
    counts, progress = list(n_states), progress or Progress()
    require(counts, "Give at least one number of states.")
    fits = []
    for number, count in enumerate(counts):
        part = progress.stage(None, number / len(counts), (number + 1) / len(counts))
        fits.append(fit_potts(image, count, mask, progress=part, **options))
    return PottsChoice(tuple(fits), criterion)
