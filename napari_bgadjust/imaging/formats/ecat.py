"""ECAT 7, through nibabel."""

import gzip
import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..volume import Acquisition, Volume
from .series import Series, Wanted, checked_grid, gantry_axes, require_bytes, sides_unsure
from .suv import Account, Unknown, bq_per_unit, longest_uptake_s, uncorrected

_POSITIONS = ("FFP", "HFP", "FFS", "HFS", "FFDR", "HFDR", "FFDL", "HFDL")  # by their codes
_ATTENUATION, _DECAY = 2 | 4, 512  # bits of a frame's corrections


def open_file(path: Path, name: str) -> Series:
    """From memory, because nibabel leaves the file open."""
    stored = path.read_bytes()
    stored = gzip.decompress(stored) if path.suffix.lower() == ".gz" else stored
    holder = nib.FileHolder(fileobj=io.BytesIO(stored))
    image = nib.ecat.EcatImage.from_file_map({"header": holder, "image": holder})
    require_bytes(int(np.prod(image.shape, dtype=float)), len(stored), name)
    return open_image(image, name)


def open_image(image: Any, name: str) -> Series:
    code = int(image.header["patient_orientation"])
    position = _POSITIONS[code] if code < len(_POSITIONS) else "HFS"
    # nibabel's "neurological" order reverses all three of the gantry's axes.
    grid = checked_grid(
        image.shape[:3], gantry_axes(position) @ np.diag([-1, -1, -1, 1]) @ image.affine, name
    )
    whose = "in its header" if code < len(_POSITIONS) else "that is usual"
    note = sides_unsure(
        f"ECAT stores no orientation, so it was worked out from the position {whose}, {position}."
    )
    order = [row for row, _ in nib.ecat.get_frame_order(image.get_mlist()).values()]
    frames = [image.get_subheaders().subheaders[row] for row in order]

    def read(chosen: Sequence[int], wanted: Wanted) -> Volume:
        data = np.stack([image.get_frame(order[k], "neurological") for k in chosen], axis=-1)
        volume = Volume(data.astype(np.float32), grid, (note,))
        return _converted(volume, image.header, frames[min(chosen)], wanted)

    durations = tuple(float(frame["frame_duration"]) / 1000 for frame in frames)
    return Series(grid, len(order), read, durations=durations)


def _converted(volume: Volume, header: Any, frame: Any, wanted: Wanted) -> Volume:
    def text(key: str) -> str:
        return header[key].item().partition(b"\0")[0].decode("latin-1").strip()

    waited = int(header["scan_start_time"]) - int(header["dose_start_time"])
    timed = header["dose_start_time"] > 0 and -3600 <= waited <= 86_400
    minutes = (waited + float(frame["frame_start_time"]) / 1000) / 60 if timed else None
    made = Acquisition(text("radiopharmaceutical") or None, minutes, modality="PT")
    units, corrections = text("data_units"), int(frame["corrections_applied"])
    volume = replace(volume, acquisition=made)
    if (to_bqml := bq_per_unit(units)) is None:
        return volume
    volume, account = replace(volume, units=units), Account(wanted)
    if corrections and not corrections & _ATTENUATION:
        return replace(volume, notes=(*volume.notes, uncorrected("Its header")))
    if wanted.units == "file":
        return volume
    try:
        if wanted.units == "sul" or not corrections & _DECAY:
            raise Unknown(
                "lean mass is not read from ECAT"
                if corrections & _DECAY
                else "decay was not corrected"
            )
        kg = account.weight_kg(float(header["patient_weight"]), "its patient weight")
        bq = account.dose_bq(float(header["dosage"]), "its dosage")
        names = text("isotope_name"), made.tracer
        half_life = account.half_life_s(float(header["isotope_halflife"]), "its half-life", *names)
        if minutes is None or waited > longest_uptake_s(half_life):
            raise Unknown("its dose start time is missing, after the scan, or long before")
    except Unknown as reason:
        return replace(volume, notes=(*volume.notes, reason.note(wanted, units)))
    return account.in_suv(volume, to_bqml * 1000 * kg / (bq * 2 ** (-waited / half_life)))
