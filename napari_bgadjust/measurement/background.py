"""The healthy tissue that a tumour's uptake is measured against."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .terrain import Terrain

VOLUME_ML = 30.0  # about what the crescent of six slices holds that readers draw
_CLEAR_MM = 12.0  # from a tumour: beyond its blur, and some of its infiltration
_OFF_MIDLINE_MM = 8.0  # clear of the fissure and the sinuses in it
_SUSPECT = 1.45  # times the brain's median: tumour is kept out before its threshold is known
_LEAST_ML = 0.3  # a smaller spot is noise, and leaving it out would bias the mean
_FLUID = 0.65  # times the median: a wide ventricle or a cavity, which the atlas knows nothing of


@dataclass(frozen=True)
class Level:
    """One visit's background.

    Attributes:
        mean: In the scan's units.
        spread: Its SD, over that mean.
        top: Its 99th percentile, likewise.
        share: Of the region that could be used.
    """

    mean: float = np.nan
    spread: float = np.nan
    top: float = np.nan
    share: float = 0


def brain_median(terrain: Terrain, values: np.ndarray) -> float:
    return float(np.nanmedian(values[terrain.parenchyma]))


def suspect_parts(terrain: Terrain, values: np.ndarray) -> list[np.ndarray]:
    """The rows of whatever is hot below the brain's edge, largest first."""
    hot = (values > _SUSPECT * brain_median(terrain, values)) & ~terrain.edge
    return [rows for rows in terrain.parts(hot) if len(rows) * terrain.grid.voxel_ml >= _LEAST_ML]


def mirrored_centre(terrain: Terrain, tumours: Iterable[np.ndarray]) -> np.ndarray:
    """Opposite the first of `tumours`' rows or, with none, high in the right hemisphere."""
    for rows in tumours:
        return terrain.mirrored(terrain.mm[rows].mean(axis=0))
    return terrain.mm.mean(axis=0) + 30 * terrain.midline[:3] + (0, 0, 25)


def region_round(
    terrain: Terrain, centre_mm: np.ndarray, baseline: np.ndarray, tumour: np.ndarray
) -> np.ndarray:
    """The rows of the healthy tissue that is nearest to a point, on that side if there is room."""
    distance = np.linalg.norm(terrain.mm - centre_mm, axis=1)
    side = np.copysign(1, centre_mm @ terrain.midline[:3] + terrain.midline[3])
    distance += 1000 * (side * terrain.rightwards < _OFF_MIDLINE_MM)
    healthy = terrain.parenchyma & (baseline > _FLUID * brain_median(terrain, baseline))
    distance += 2000 * ~healthy
    count = min(round(VOLUME_ML / terrain.grid.voxel_ml), max(healthy.sum() // 4, 1))
    searched = min(8 * count, len(distance) - 1)
    close = distance <= np.partition(distance, searched)[searched]
    distance += 4000 * (~close | terrain.near(tumour, close, _CLEAR_MM))
    return np.sort(np.argpartition(distance, count - 1)[:count])


def level_in(terrain: Terrain, region: np.ndarray, values: np.ndarray, tumour: np.ndarray) -> Level:
    """Without any of the region that a tumour has reached, or that this scan does not cover."""
    inside = np.zeros(len(values), bool)
    inside[region] = np.isfinite(values[region])
    used = values[inside & ~terrain.near(tumour, inside, _CLEAR_MM)].astype(float)
    if len(used) < 2 or not used.mean() > 0:
        return Level()
    mean, top = float(used.mean()), float(np.quantile(used, 0.99))
    return Level(mean, float(used.std()) / mean, top / mean, len(used) / len(region))
