"""Anatomical names. The atlas's credit and licence are in the folder beside this file."""

import csv
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from ..imaging.atlas import read_packaged
from ..imaging.volume import Volume

FOLDER = Path(__file__).with_name("harvard_oxford")

_MIDLINE_SHARE = 0.25  # with this much on each side, a lesion is on neither


def side_of(share_right: float) -> str:
    if _MIDLINE_SHARE <= share_right <= 1 - _MIDLINE_SHARE:
        return "midline"
    return "right" if share_right > 0.5 else "left"


def locations(
    mm: np.ndarray,
    starts: Sequence[int] | np.ndarray,
    sides: Sequence[str],
    to_atlas: np.ndarray | None,
) -> list[str]:
    """A name for each run of points (n, 3) that begins at one of `starts`: where most of it is.

    The atlas gives only the structure. `sides` come from the scan's own header, so a badly placed
    atlas cannot swap them. With no atlas, the side is all there is.
    """
    if to_atlas is None:
        return list(sides)
    labels, names = _atlas()
    voxels = np.rint(labels.grid.to_indices(apply_affine(to_atlas, mm))).astype(int)
    found = labels.data[tuple(voxels.clip(0, np.array(labels.grid.shape) - 1).T)]
    return [
        f"{side} {names[np.bincount(run).argmax()]}"
        for side, run in zip(sides, np.split(found, starts[1:]), strict=True)
    ]


@cache
def _atlas() -> tuple[Volume, list[str]]:
    with (FOLDER / "names.csv").open(encoding="utf-8") as file:
        names = [", ".join(filter(None, row)) for row in csv.reader(file)]
    return read_packaged(FOLDER / "labels.nii.gz"), names
