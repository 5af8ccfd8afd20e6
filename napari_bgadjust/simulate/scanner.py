"""A simulated PET scan as a scanner would export it: a folder with a DICOM file for each slice."""

from datetime import date
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, PositronEmissionTomographyImageStorage, generate_uid

from ..imaging.formats.series import LPS_TO_RAS
from ..imaging.formats.suv import HALF_LIVES_S
from ..imaging.volume import Volume

_WEIGHT_KG, _DOSE_BQ, _UPTAKE_S = 75, 2e8, 1800


def export_pet(suv: Volume, folder: Path, patient: str, tracer: str, day: date) -> None:
    """In Bq/mL, half an hour after an injection of F-18."""
    activity = _DOSE_BQ * 2 ** (-_UPTAKE_S / HALF_LIVES_S["F-18"]) / (1000 * _WEIGHT_KG)
    scan = suv.to_ras()
    lps, spacing = LPS_TO_RAS @ scan.grid.affine, scan.grid.spacing
    slope = float(f"{activity * np.abs(scan.data).max() / 32_000:.6g}")
    file = _series(patient, tracer, day)
    file.Columns, file.Rows, file.NumberOfSlices = scan.grid.shape
    file.ImageOrientationPatient = (lps[:3, :2] / spacing[:2]).T.round(6).ravel().tolist()
    file.PixelSpacing, file.SliceThickness = spacing[1::-1].round(4).tolist(), round(spacing[2], 4)
    file.RescaleSlope, file.RescaleIntercept = slope, 0
    folder.mkdir()
    for k in range(scan.grid.shape[2]):
        file.SOPInstanceUID = file.file_meta.MediaStorageSOPInstanceUID = generate_uid()
        file.InstanceNumber = file.ImageIndex = k + 1
        file.ImagePositionPatient = (lps[:3] @ [0, 0, k, 1]).round(4).tolist()
        file.PixelData = np.rint(scan.data[..., k].T * activity / slope).astype("<i2").tobytes()
        file.save_as(folder / f"IM{k + 1:04}.dcm", enforce_file_format=True)


def _series(patient: str, tracer: str, day: date) -> Dataset:
    file, drug = Dataset(), Dataset()
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    file.SOPClassUID, file.Modality = PositronEmissionTomographyImageStorage, "PT"
    file.PatientName, file.PatientID, file.PatientWeight = "Simulated^Head", patient, _WEIGHT_KG
    for name in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        setattr(file, name, generate_uid())
    for name in ("Study", "Series", "Acquisition"):
        setattr(file, f"{name}Date", f"{day:%Y%m%d}")
        setattr(file, f"{name}Time", "103000")
    file.SeriesDescription, file.SeriesNumber = f"Simulated {tracer}", 1
    file.Units, file.DecayCorrection, file.CorrectedImage = "BQML", "START", ["ATTN", "DECY"]
    drug.Radiopharmaceutical, drug.RadiopharmaceuticalStartTime = tracer, "100000"
    drug.RadionuclideTotalDose, drug.RadionuclideHalfLife = _DOSE_BQ, HALF_LIVES_S["F-18"]
    file.RadiopharmaceuticalInformationSequence = [drug]
    file.SamplesPerPixel, file.PhotometricInterpretation = 1, "MONOCHROME2"
    file.BitsAllocated, file.BitsStored, file.HighBit, file.PixelRepresentation = 16, 16, 15, 1
    return file
