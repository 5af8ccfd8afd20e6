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
_CRESCENT_MNI_MM, _CRESCENT_ABOVE_CENTRE_MM = 34.0, 22.0  # the height of the centrum semiovale
_CRESCENT_DEPTH_MM = 22.0  # below the outline


@dataclass(frozen=True)
class Level:
    """One visit's background.

    Attributes:
        mean: In the scan's units.
        spread: Its SD, over that mean.
        share: Of the region that could be used.
    """

    mean: float = np.nan
    spread: float = np.nan
    share: float = 0


def brain_median(terrain: Terrain, values: np.ndarray) -> float:
    scanned = np.isfinite(values)
    solid = scanned & terrain.parenchyma
    return float(np.median(values[solid if solid.any() else scanned]))


def suspect_parts(terrain: Terrain, values: np.ndarray) -> list[np.ndarray]:
    """The rows of whatever is hot below the brain's edge, largest first."""
    hot = (values > _SUSPECT * brain_median(terrain, values)) & ~terrain.edge
    return [rows for rows in terrain.parts(hot) if len(rows) * terrain.grid.voxel_ml >= _LEAST_ML]


def mirrored_centre(terrain: Terrain, tumours: Iterable[np.ndarray]) -> np.ndarray:
    """Opposite the first of `tumours`' rows or, with none, high in the right hemisphere."""
    for rows in tumours:
        return terrain.mirrored(terrain.mm[rows].mean(axis=0))
    return terrain.mm.mean(axis=0) + 30 * terrain.midline[:3] + (0, 0, 25)


def sphere_round(
    terrain: Terrain, centre_mm: np.ndarray, baseline: np.ndarray, tumour: np.ndarray
) -> np.ndarray:
    """The rows of the healthy tissue that is nearest to a point, on that side if there is room."""
    distance = np.linalg.norm(terrain.mm - centre_mm, axis=1)
    return _nearest_healthy(terrain, distance, centre_mm, baseline, tumour)


def crescent_beside(
    terrain: Terrain, point_mm: np.ndarray, baseline: np.ndarray, tumour: np.ndarray
) -> np.ndarray:
    """The rows of a band of cortex and white matter above the ventricles, on a point's side."""
    if terrain.atlas_mm is None:
        heights = terrain.mm[:, 2] - terrain.mm[:, 2].mean() - _CRESCENT_ABOVE_CENTRE_MM
    else:
        heights = terrain.atlas_mm[:, 2] - _CRESCENT_MNI_MM
    distance = np.abs(heights) + 2 * np.maximum(terrain.depth - _CRESCENT_DEPTH_MM, 0)
    return _nearest_healthy(terrain, distance, point_mm, baseline, tumour)


def _nearest_healthy(
    terrain: Terrain,
    distance: np.ndarray,
    point_mm: np.ndarray,
    baseline: np.ndarray,
    tumour: np.ndarray,
) -> np.ndarray:
    side = np.copysign(1, point_mm @ terrain.midline[:3] + terrain.midline[3])
    distance = distance + 1000 * (side * terrain.rightwards < _OFF_MIDLINE_MM)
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
    mean = float(used.mean())
    return Level(mean, float(used.std()) / mean, len(used) / len(region))
