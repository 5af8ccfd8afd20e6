"""DICOM series written from the standard's definitions."""

import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, generate_uid

PET, ENHANCED_PET = "1.2.840.10008.5.1.4.1.1.128", "1.2.840.10008.5.1.4.1.1.130"
HALF_LIFE, DOSE, WEIGHT = 6586.2, 3e8, 80
BQML_PER_SUV = DOSE * 2 ** (-3600 / HALF_LIFE) / (WEIGHT * 1000)

_DRUG = {
    "Radiopharmaceutical": "FDG",
    "RadiopharmaceuticalStartTime": "100000",
    "RadionuclideTotalDose": DOSE,
    "RadionuclideHalfLife": HALF_LIFE,
}
_TAGS = {
    "SOPClassUID": PET,
    "Modality": "PT",
    "PatientName": "Secret^Patient",
    "PatientID": "SECRET123",
    "StudyInstanceUID": "1.2.826.0.1.3680043.8.498.1",
    "FrameOfReferenceUID": "1.2.826.0.1.3680043.8.498.2",
    "PatientSex": "F",
    "PatientWeight": WEIGHT,
    "PatientSize": 1.7,
    "SeriesDate": "20240301",
    "SeriesTime": "110000",
    "AcquisitionDate": "20240301",
    "AcquisitionTime": "110000",
    "ActualFrameDuration": 300_000,
    "Units": "BQML",
    "DecayCorrection": "START",
    "ReconstructionMethod": "OSEM",
    "SamplesPerPixel": 1,
    "PhotometricInterpretation": "MONOCHROME2",
    "BitsAllocated": 16,
    "BitsStored": 16,
    "HighBit": 15,
    "PixelRepresentation": 1,
}


def dataset(**tags):
    made = Dataset()
    made.update({name: value for name, value in tags.items() if value is not None})
    return made


def edit(path, **tags):
    """Set tags or, with None, remove them."""
    file = pydicom.dcmread(path)
    for name, value in tags.items():
        file.pop(name, None)
        file.update(dataset(**{name: value}))
    file.save_as(path)
    return file


def _text(values):
    return [f"{value:.8g}" for value in values]


def _planes(volume):
    """Each slice's pixels, slope, and geometry tags."""
    lps, spacing = np.diag([-1, -1, 1, 1]) @ volume.grid.affine, volume.grid.spacing
    for k in range(volume.grid.shape[2]):
        values = volume.data[:, :, k].T
        slope = f"{max(np.abs(values).max(), 1e-6) / 30000:.8g}"
        yield (
            np.rint(values / float(slope)).astype("<i2"),
            slope,
            {
                "ImagePositionPatient": _text(lps[:3] @ [0, 0, k, 1]),
                "ImageOrientationPatient": _text((lps[:3, :2] / spacing[:2]).T.ravel()),
                "PixelSpacing": _text(spacing[1::-1]),
            },
        )


def _save(path, pixels, drug, private, tags):
    file = dataset(**(_TAGS | tags), SOPInstanceUID=generate_uid())
    file.RadiopharmaceuticalInformationSequence = [dataset(**(_DRUG | (drug or {})))]
    file.Rows, file.Columns = pixels.shape[-2:]
    file.PixelData = pixels.tobytes()
    for tag, (vr, value) in (private or {}).items():
        file.add_new(tag, vr, value)
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    path.parent.mkdir(parents=True, exist_ok=True)
    file.save_as(path, enforce_file_format=True)
    return path


def write_series(folder, *frames, drug=None, private=None, **tags):
    """A file with no extension for each slice. Names and instance numbers are in no order."""
    uid, paths = generate_uid(), []
    numbers = iter(np.random.default_rng(0).permutation(len(frames) * frames[0].grid.shape[2]))
    for t, frame in enumerate(frames):
        for pixels, slope, geometry in _planes(frame):
            number = int(next(numbers))
            own = {
                "SeriesInstanceUID": uid,
                "InstanceNumber": number,
                "FrameReferenceTime": 300_000 * t,
            }
            own["SliceThickness"] = f"{frame.grid.spacing[2]:.4g}"
            own |= {"RescaleSlope": slope, "RescaleIntercept": 0, **geometry}
            paths.append(_save(folder / f"{uid[-6:]}{number}", pixels, drug, private, own | tags))
    return paths


def write_enhanced(path, *frames):
    """One Enhanced PET file, with its slices stored last first."""
    stack, groups = [], []
    for t, frame in enumerate(frames, 1):
        for pixels, slope, geometry in _planes(frame):
            unit = dataset(CodeValue="Bq/ml", CodingSchemeDesignator="UCUM")
            mapping = {"RealWorldValueSlope": float(slope), "RealWorldValueIntercept": 0.0}
            group = dataset(
                PlanePositionSequence=[
                    dataset(ImagePositionPatient=geometry["ImagePositionPatient"])
                ],
                FrameContentSequence=[dataset(TemporalPositionIndex=t)],
                RealWorldValueMappingSequence=[
                    dataset(MeasurementUnitsCodeSequence=[unit], **mapping)
                ],
            )
            stack.insert(0, pixels)
            groups.insert(0, group)
    shared = dataset(
        PlaneOrientationSequence=[
            dataset(ImageOrientationPatient=geometry["ImageOrientationPatient"])
        ],
        PixelMeasuresSequence=[dataset(PixelSpacing=geometry["PixelSpacing"])],
    )
    tags = {
        "SOPClassUID": ENHANCED_PET,
        "SeriesInstanceUID": generate_uid(),
        "NumberOfFrames": len(stack),
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": groups,
        "Units": None,
        "DecayCorrection": None,
        "DecayCorrected": "YES",
        "DecayCorrectionDateTime": "20240301110000",
    }
    drug = {
        "RadionuclideTotalDose": DOSE / 1e6,
        "RadiopharmaceuticalStartDateTime": "20240301100000",
    }
    return _save(path, np.stack(stack), drug, None, tags)
