"""The commands that write one file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..errors import require
from ..storage.folder import replacing_file, results_folder
from . import options as o
from .terminal import progress_bar, warn

if TYPE_CHECKING:
    from ..imaging.volume import Volume

_INSTEAD = "For SUV, in place of what the file says."


def convert(
    source: Annotated[Path, Argument(metavar="IN", help="An image file or a DICOM folder.")],
    target: Annotated[Path, Argument(metavar="OUT", help="A .nii or .nii.gz file.")],
    suv: Annotated[bool, Option("--suv", help="To body-weight SUV.")] = False,
    sul: Annotated[bool, Option("--sul", help="To lean-mass SUL.")] = False,
    frame: o.Frames = None,
    series: o.Series = None,
    weight: Annotated[float | None, Option("--weight", metavar="KG", help=_INSTEAD)] = None,
    dose: Annotated[float | None, Option("--dose", metavar="MBQ", help=_INSTEAD)] = None,
    half_life: Annotated[
        float | None, Option("--half-life", metavar="SECONDS", help=_INSTEAD)
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Convert any supported image to NIfTI. With no --frame, all frames are kept."""
    from ..imaging.files import StoredScan, read_volume

    require(not (suv and sul), "Give --suv or --sul, not both.")
    require(
        suv or sul or (weight, dose, half_life) == (None, None, None),
        "A weight, dose or half-life is used only for SUV. Add --suv or --sul.",
    )
    _require_new_image(target, overwrite)
    with progress_bar() as progress:
        reading = progress.stage("Reading", 0, 1)
        volume = read_volume(
            StoredScan(source, frame, series, weight, dose, half_life),
            "sul" if sul else "suv" if suv else "file",
            reading,
        )
    if volume.acquisition.suv_basis:
        print(f"{volume.units} is from: {volume.acquisition.suv_basis}.")
    if (suv or sul) and not volume.units:
        warn("SUV needs PET DICOM, ECAT or a BIDS sidecar. Values are in the file's own units.")
    _write_image(volume, target)


def uptake(
    plain: Annotated[Path, Argument(metavar="PLAIN", help="A T1 without contrast.")],
    enhanced: Annotated[
        Path, Argument(metavar="ENHANCED", help="The same visit's, with contrast.")
    ],
    target: Annotated[Path, Argument(metavar="OUT", help="A .nii or .nii.gz file.")],
    minus: Annotated[
        Path | None,
        Option("--minus", metavar="FILE", help="An earlier index in the same space, to subtract."),
    ] = None,
    aligned: o.Aligned = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Make the log-ratio index of contrast uptake, or its change, as a map for classify."""
    from ..pipelines.classify import enhancement_map

    _require_new_image(target, overwrite)
    with progress_bar() as progress:
        volume = enhancement_map(plain, enhanced, minus=minus, aligned=aligned, progress=progress)
    _write_image(volume, target)


def export(
    results: Annotated[Path, Argument(metavar="RESULTS", help="A results folder.")],
    target: Annotated[Path, Argument(metavar="OUT.dcm", help="The file to write.")],
    source: Annotated[
        Path, Option("--source", metavar="DICOM_DIR", help="The DICOM series of the first scan.")
    ],
    frame: o.Frames = None,
    series: o.Series = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write the lesions that were not rejected as a DICOM SEG, which identifies the patient."""
    from ..imaging.files import StoredScan
    from ..storage.dicom_seg import IDENTITY_NOTICE, export_seg
    from ..storage.opening import open_analysis

    require(
        not target.is_dir(), f"'{target}' is a folder. Give a file's name, such as lesions.dcm."
    )
    require(overwrite or not target.exists(), f"'{target}' exists. Replace it with --overwrite.")
    count = export_seg(open_analysis(results), StoredScan(source, frame, series), target)
    print(f"Wrote {target}: {count} segment{'s' * (count > 1)}.\n{IDENTITY_NOTICE}")
    if results_folder(target.absolute().parent):
        warn("It is in a results folder, which now identifies the patient. Move it before sharing.")


def _require_new_image(target: Path, overwrite: bool) -> None:
    require(
        target.name.lower().endswith((".nii", ".nii.gz")),
        f"'{target}' must end in .nii or .nii.gz.",
    )
    require(overwrite or not target.exists(), f"'{target}' exists. Replace it with --overwrite.")


def _write_image(volume: "Volume", target: Path) -> None:
    from ..imaging.files import write_volume

    with replacing_file(target) as temporary:
        write_volume(volume, temporary)
    for note in volume.notes:
        warn(note)
    size = " × ".join(map(str, volume.data.shape))
    print(f"Wrote {target}: {size} voxels{f', in {volume.units}' if volume.units else ''}.")
