"""The real scans, from a folder laid out as docs/validation.md says."""

from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from napari_bgadjust import Scan
from napari_bgadjust.imaging.files import read_scan
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.simulate.movement import Anatomy

GLIOBLASTOMAS = ("01", "03", "05", "07", "09")
T1_HEADS = ("n01", "n02", "n03", "n04", "n05")
PLACES_MM = [(-18, 15, 103), (20, 42, 90), (31, -31, 116)]  # in Hoffman: central, front and back


def ms_visit(data: Path, patient: str, name: str) -> Volume:
    return read_scan(data / "ms-visits" / patient / f"{name}.nii.gz")


def glioblastoma(data: Path, patient: str, kind: str = "Scan_T1") -> list[Volume]:
    """Both visits' scans or, with `kind` "Mask", tumours. The headers' 1 mm voxels are wrong."""
    folder = data / "glioblastoma" / patient
    return [_placed(folder / f"{v}_{kind}.nii.gz", (-0.86, -0.86, 6.5)) for v in ("Pre", "Post")]


def water_scans(data: Path) -> list[Volume]:
    """The six of one condition. Unlike most Analyze files, they run from left to right."""
    return [_placed(data / "water" / f"s8np01160em{k:02}R.hdr", (2, 2, 4)) for k in range(1, 12, 2)]


def hoffman_frames(data: Path) -> list[Volume]:
    return [read_scan(Scan(data / "hoffman", frame), "file") for frame in (1, 2)]


def pet_heads(data: Path) -> dict[str, Volume]:
    """One real scan each: the FDG is of a whole body without its crown."""
    return {"FDG": read_scan(data / "fdg"), "Amyloid": read_scan(data / "amyloid.nii.gz")}


def sphere(grid: Grid, centre_mm: np.ndarray | tuple[float, ...], diameter: float) -> np.ndarray:
    return grid.distance_from(centre_mm) < diameter / 2


def as_scanned(region: np.ndarray, grid: Grid) -> np.ndarray:
    """Under a PET scanner's blur."""
    return Volume(region, grid).blurred(6).data


def with_tumour(
    frames: list[Volume], diameter: float, after: float, place: int = 0, shift_mm: float = 0
) -> tuple[Volume, Volume, np.ndarray]:
    """Li and Schwartzman's experiment on the Hoffman frames, and where the tumour is.

    `after` is the share of it left in the second frame, where it lies `shift_mm` further forward.
    """
    (pre, post), centre = frames, PLACES_MM[place]
    height = np.percentile(pre.data[pre.data > 0.2 * pre.data.max()], 85)
    first, second = (sphere(pre.grid, np.add(centre, (0, mm, 0)), diameter) for mm in (0, shift_mm))
    return (
        pre.with_data(pre.data + height * as_scanned(first, pre.grid)),
        post.with_data(1.33 * (post.data + after * height * as_scanned(second, pre.grid))),
        first,
    )


def _placed(path: Path, voxel_mm: tuple[float, float, float]) -> Volume:
    data = np.squeeze(nib.load(path).get_fdata(dtype=np.float32))
    return Volume(data, Grid(data.shape, from_matvec(np.diag(voxel_mm))))


def t1_head(data: Path, name: str) -> Anatomy:
    """A real whole head on 2 mm voxels, with the brain that its authors stripped from it."""
    whole, stripped = (
        _placed(data / "nru" / name / f"{x}.hdr", (2, 2, 2)) for x in ("T1_wskull", "T1")
    )
    closed = ndimage.binary_closing(np.pad(stripped.data > 0, 4), iterations=4)
    return Anatomy.of(whole, ndimage.binary_fill_holes(closed)[4:-4, 4:-4, 4:-4])
