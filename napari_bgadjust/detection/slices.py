"""z slice by slice, and the slices that a reader should look at."""

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from .diagnostics import TAIL_P, TAIL_Z

_LEAST_VOXELS = 50
_LEAST_SHARE = 0.2  # of the largest slice; a smaller one is all rim, which the search distrusts
_MOST_MEAN, _MOST_SD_ERROR = 0.5, 0.3  # either moves the outline of a faint lesion
_MOST_TAILS = 5.0  # times the whole brain's, which the null has allowed for
_SURE_SDS, _SURE_P = 4.5, 1e-4  # a brain has some hundreds of slices


@dataclass(frozen=True)
class SliceProfile:
    """For each slice along an axis; NaN where a slice has too few voxels to judge.

    `reasons` says why a slice is flagged, and is empty for the others.
    """

    mean: np.ndarray
    sd: np.ndarray
    tail_ratio: np.ndarray
    reasons: tuple[str, ...]

    @property
    def flagged(self) -> np.ndarray:
        return np.array([bool(reason) for reason in self.reasons])


def slice_profile(
    z: np.ndarray, mask: np.ndarray, suspect: np.ndarray, axis: int, voxels_per_resel: float
) -> SliceProfile:
    """z slice by slice, without suspected lesions unless they fill a slice, as an artefact would.

    A slice is flagged for a departure that is both large and more than its noise explains.
    """
    within = tuple(k for k in range(3) if k != axis)
    healthy = mask & ~suspect
    filled = 2 * healthy.sum(within, keepdims=True) <= mask.sum(within, keepdims=True)
    kept = healthy | (mask & filled)
    z, count = z * kept, kept.sum(within).astype(float)
    count[count < _LEAST_VOXELS] = np.nan
    mean, extreme = z.sum(within, float) / count, (np.abs(z) > TAIL_Z).sum(within)
    sd = np.sqrt(np.maximum(np.square(z).sum(within, float) / count - mean**2, 0))
    tails = extreme / count / TAIL_P

    sizes = mask.sum(within)
    judged = np.where(sizes >= _LEAST_SHARE * sizes.max(), count, np.nan)
    independent = judged / voxels_per_resel ** (2 / 3)
    usual = max(extreme.sum() / max(kept.sum(), 1) / TAIL_P, 1)
    seen, due = (independent * TAIL_P * ratio for ratio in (tails, usual))
    off = np.abs(mean) > np.maximum(_MOST_MEAN, _SURE_SDS / np.sqrt(independent))
    spread = np.abs(sd - 1) > np.maximum(_MOST_SD_ERROR, _SURE_SDS / np.sqrt(2 * independent))
    heavy = (tails > _MOST_TAILS * usual) & (
        pdtrc(np.floor(np.maximum(seen - 1, 0)), due) < _SURE_P
    )

    def reason(k: int) -> str:
        if off[k]:
            return f"the whole slice is {'up' if mean[k] > 0 else 'down'} (mean z {mean[k]:+.1f})"
        if spread[k]:
            return f"z varies {'more' if sd[k] > 1 else 'less'} than it should (SD {sd[k]:.1f})"
        return f"extreme z is {tails[k] / usual:.0f} times as common as elsewhere" * bool(heavy[k])

    return SliceProfile(mean, sd, tails, tuple(map(reason, range(len(count)))))
