"""A scan in each format that we read, written from that format's definition or by a peer.

Each writer takes a folder and a volume of whole numbers, and gives the path to open.
"""

import gzip
import shutil

import imagecodecs
import nibabel as nib
import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom import uid
from pydicom.encaps import encapsulate
from scipy.io import netcdf_file

from napari_bgadjust.imaging.files import read_scan, to_nifti
from tests.dicoms import dataset, edit, write_enhanced, write_series
from tests.scans import stored_as

# Which way a gantry's axes run in a patient, from DICOM's orientation for each position.
ECAT_POSITIONS = ["LAS", "RAI", "RPS", "LPI", "ARS", "PRI", "PLS", "ALI", "LPI"]


def by_nibabel(kind, name):
    def write(folder, scan):
        nib.save(kind(scan.data, scan.grid.affine), folder / name)
        return folder / name

    return write


def by_simpleitk(name, compressed=False):
    def write(folder, scan):
        nib.save(to_nifti(scan), folder / "peer.nii")
        sitk.WriteImage(sitk.ReadImage(folder / "peer.nii"), folder / name, compressed)
        return folder / name

    return write


def nrrd(space, signs, unit="mm", per_mm=1):
    def write(folder, scan):
        affine, timed = np.diag([*signs, 1]) @ scan.grid.affine * per_mm, space.endswith("time")
        vectors = [f"({','.join(map(str, [*column, *[0] * timed]))})" for column in affine[:3].T]
        lines = [
            *("NRRD0005", "type: float", f"dimension: {3 + timed}", f"space: {space}"),
            f"sizes: {' '.join(map(str, scan.grid.shape))}{' 1' * timed}",
            f"space directions: {' '.join(vectors[:3])}{' (0,0,0,1)' * timed}",
            f"space origin: {vectors[3]}",
            "space units: " + " ".join([f'"{unit}"'] * 3 + ['"s"'] * timed),
            *("endian: little", "encoding: raw", "", ""),
        ]
        (folder / "a.nrrd").write_bytes(
            "\n".join(lines).encode() + scan.data.astype("<f4").tobytes("F")
        )
        return folder / "a.nrrd"

    return write


def minc(folder, scan):
    scan = scan.to_ras()
    with netcdf_file(folder / "a.mnc", "w") as file:
        for k in (2, 1, 0):
            file.createDimension(name := f"{'xyz'[k]}space", scan.grid.shape[k])
            axis = file.createVariable(name, "d", (name,))
            axis.spacing, axis.step, axis.start = b"regular__", *scan.grid.affine[k, [k, 3]]
        file.createVariable("image", "f", ("zspace", "yspace", "xspace"))[:] = scan.data.T
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", ("zspace",))[:] = 0
    return folder / "a.mnc"


def ecat(position, name="a.v", lengths_s=(60,), corrections=0, **header):
    """Frame k is k times the scan."""

    def write(folder, scan):
        scan = read_scan(stored_as(scan, ECAT_POSITIONS[position]))
        main, directory, blocks = nib.ecat.EcatHeader(endianness=">"), np.zeros((32, 4), ">i4"), []
        fixed = {"num_frames": len(lengths_s), "file_type": 7, "ecat_calibration_factor": 1}
        for key, value in (fixed | {"patient_orientation": position} | header).items():
            main[key] = value
        directory[0] = 31 - len(lengths_s), 2, 0, len(lengths_s)
        for k, seconds in enumerate(lengths_s, 1):
            directory[k] = 0x01010000 + k, 3 * k, 3 * k + 2, 1
            frame = np.zeros((), nib.ecat.subhdr_dtype.newbyteorder(">"))
            frame["data_type"], frame["scale_factor"] = 6, 0.5 * k
            frame["frame_duration"], frame["corrections_applied"] = 1000 * seconds, corrections
            for axis, length, size in zip("xyz", scan.grid.shape, scan.grid.spacing, strict=True):
                frame[f"{axis}_dimension"], frame[f"{axis}_pixel_size"] = length, size / 10
            voxels = (2 * scan.data).astype(">i2").tobytes("F").ljust(1024, b"\0")
            blocks += [frame.tobytes(), voxels]
        stored = b"".join(
            x.ljust(512, b"\0") for x in (main.binaryblock, directory.tobytes(), *blocks)
        )
        (folder / name).write_bytes(gzip.compress(stored) if name.endswith(".gz") else stored)
        return folder / name

    return write


def interfile(codes, name, *more):
    def write(folder, scan):
        scan = read_scan(stored_as(scan, codes))
        (nx, ny, nz), (dx, dy, dz) = scan.grid.shape, scan.grid.spacing
        lines = [
            *("!INTERFILE :=", "!name of data file := a.i33", "!data offset in bytes := 4"),
            *(
                f"!matrix size [1] := {nx}",
                f"!matrix size [2] := {ny}",
                f"!number of slices := {nz}",
            ),
            *(f"scaling factor (mm/pixel) [1] := {dx}", f"scaling factor (mm/pixel) [2] := {dy}"),
            *(f"centre-centre slice separation (pixels) := {dz / dx}", "; a comment"),
            *("!number format := signed integer", "!number of bytes per pixel := 2", *more),
        ]
        (folder / name).write_text("\r\n".join(lines))
        (folder / "a.i33").write_bytes(b"skip" + scan.data.astype(">i2").tobytes("F"))
        return folder / name

    return write


def dicom(folder, scan):
    return write_series(folder / "series", scan)[0].parent


def gzipped(folder, scan):
    for path in write_series(folder, scan):
        path.with_suffix(".dcm.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    return path.with_suffix(".dcm.gz")


def zipped(folder, scan):
    return folder / shutil.make_archive(folder / "pacs", "zip", folder, dicom(folder, scan).name)


def disc(folder, scan):
    write_series(folder / "PT0" / "SE0", scan)
    (folder / "DICOMDIR").write_bytes(bytes(128) + b"DICM")
    return folder / "DICOMDIR"


def enhanced(folder, scan):
    return write_enhanced(folder / "a.dcm", scan)


def legacy_enhanced(folder, scan):
    """The PET tags move into the group that the standard keeps for those it has no place for."""
    file = edit(path := enhanced(folder, scan), DecayCorrected=None, DecayCorrectionDateTime=None)
    moved = dataset(Units="BQML", DecayCorrection="START")
    moved.add(file["RadiopharmaceuticalInformationSequence"])
    del file.RadiopharmaceuticalInformationSequence
    file.SharedFunctionalGroupsSequence[0].UnassignedSharedConvertedAttributesSequence = [moved]
    for group in file.PerFrameFunctionalGroupsSequence:
        slope = group.RealWorldValueMappingSequence[0].RealWorldValueSlope
        del group.RealWorldValueMappingSequence
        group.PixelValueTransformationSequence = [
            dataset(RescaleSlope=f"{slope:.8g}", RescaleIntercept=0)
        ]
    file.save_as(path)
    return path


def spect(folder, scan):
    first, second, *rest = paths = write_series(folder, scan)
    file = pydicom.dcmread(first)
    place = {name: file.get(name) for name in ("ImagePositionPatient", "ImageOrientationPatient")}
    step = np.subtract(pydicom.dcmread(second).ImagePositionPatient, place["ImagePositionPatient"])
    normal = np.cross(*np.reshape(place["ImageOrientationPatient"], (2, 3)))
    del file.ImagePositionPatient, file.ImageOrientationPatient
    file.Modality, file.ImageType = "NM", ["ORIGINAL", "PRIMARY", "RECON TOMO", "EMISSION"]
    file.SOPClassUID = uid.NuclearMedicineImageStorage
    file.DetectorInformationSequence, file.RescaleSlope = [dataset(**place)], 1
    file.SpacingBetweenSlices, file.NumberOfFrames = f"{step @ normal:.6g}", len(paths)
    file.PixelData = scan.data.astype("<i2").tobytes("F")
    file.save_as(first)
    for path in (second, *rest):
        path.unlink()
    return first


def compressed(write, syntax, encode, **tags):
    def write_compressed(folder, scan):
        target = write(folder, scan)
        for path in list(target.iterdir()) if target.is_dir() else [target]:
            file = edit(path, **tags)
            planes = np.frombuffer(file.PixelData, "<u2").reshape(-1, file.Rows, file.Columns)
            file.PixelData = encapsulate([encode(plane) for plane in planes])
            file["PixelData"].VR, file.file_meta.TransferSyntaxUID = "OB", syntax
            file.save_as(path)
        return target

    return write_compressed


def lossless(plane):
    return imagecodecs.jpeg8_encode(plane, lossless=True, predictor=1, bitspersample=16)


def twelve_bit(plane):
    return imagecodecs.jpeg8_encode(plane, level=100, bitspersample=12)


PLACED = {
    "NIfTI-1": by_nibabel(nib.Nifti1Image, "a.nii"),
    "NIfTI-2": by_nibabel(nib.Nifti2Image, "a.nii.gz"),
    "NIfTI pair": by_nibabel(nib.Nifti1Pair, "a.hdr"),
    "MGH": by_nibabel(nib.MGHImage, "a.mgz"),
    "MINC": minc,
    "NRRD": by_simpleitk("a.nrrd", compressed=True),
    "NRRD apart": by_simpleitk("a.nhdr"),
    "NRRD in cm": nrrd("LPS", (-1, -1, 1), "cm", 0.1),
    "NRRD RAS-time": nrrd("right-anterior-superior-time", (1, 1, 1)),
    "NRRD LAS-time": nrrd("left-anterior-superior-time", (-1, 1, 1)),
    "MetaImage": by_simpleitk("a.mha", compressed=True),
    "MetaImage apart": by_simpleitk("a.mhd"),
    "DICOM": dicom,
    "DICOM gzipped": gzipped,
    "DICOM zip": zipped,
    "DICOMDIR": disc,
    "enhanced": enhanced,
    "legacy enhanced": legacy_enhanced,
    "SPECT": spect,
    "JPEG MONOCHROME1": compressed(
        dicom, uid.JPEGLosslessSV1, lossless, PhotometricInterpretation="MONOCHROME1"
    ),
    "JPEG multi-frame": compressed(enhanced, uid.JPEGLosslessSV1, lossless),
    "JPEG 12-bit": compressed(
        spect, uid.JPEGExtended12Bit, twelve_bit, BitsStored=12, PixelRepresentation=0
    ),
    "JPEG-LS": compressed(dicom, uid.JPEGLSLossless, imagecodecs.jpegls_encode),
    "JPEG 2000": compressed(dicom, uid.JPEG2000Lossless, imagecodecs.jpeg2k_encode),
}
UNPLACED = {  # these have no origin, and their sides are worked out
    **{f"ECAT position {code}": ecat(code) for code in range(9)},
    "ECAT gzipped": ecat(3, "a.v.gz"),
    "Interfile": interfile("LPI", "a.h33"),
    "Interfile prone": interfile("RAI", "a.hdr", "patient rotation := prone"),
    "Interfile feet first": interfile("RPS", "a.hv", "patient orientation := feet_in"),
}
