"""The values of DICOM slices."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.encaps import generate_frames

from .dicom_slices import Slice
from .series import require_bytes

_JPEG = (uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGBaseline8Bit)


def require_pixels(slices: Sequence[Slice], name: str) -> None:
    for item in slices:
        header, syntax = item.header, _syntax(item.header)
        if not syntax.is_compressed:
            claimed = (
                (item.index + 1) * header.Rows * header.Columns * item.get("BitsAllocated", 8) // 8
            )
            packed = (
                syntax.is_deflated or item.entry.member or item.entry.path.suffix.lower() == ".gz"
            )
            require_bytes(claimed, item.entry.stored_bytes, name, bool(packed))


def read_values(slices: Sequence[Slice]) -> Iterator[np.ndarray]:
    """Each slice's rescaled values (column, row). A multi-frame file is decoded once.

    MONOCHROME1 says only how they are to be shown, so it is ignored.
    """
    entry, stack = None, np.empty(0)
    for item in slices:
        if item.entry != entry:
            entry, stack = item.entry, _stored(item.entry.dataset(pixels=True))
        slope, intercept = item.rescale
        yield stack[item.index].T * slope + intercept


def _syntax(dataset: Dataset) -> uid.UID:
    return dataset.file_meta.setdefault("TransferSyntaxUID", uid.ImplicitVRLittleEndian).value


def _stored(dataset: Dataset | None) -> np.ndarray:
    assert dataset is not None
    syntax, shape = _syntax(dataset), (-1, dataset.Rows, dataset.Columns)
    if not syntax.is_compressed or syntax == uid.RLELossless:
        return dataset.pixel_array.reshape(shape)
    # pydicom's own decoders for 12-bit and lossless JPEG need a library that is under the GPL.
    import imagecodecs

    decode: Callable[[bytes], np.ndarray]
    if syntax in _JPEG:
        decode = imagecodecs.jpeg_decode
    elif syntax in uid.JPEGLSTransferSyntaxes:
        decode = imagecodecs.jpegls_decode
    elif syntax in uid.JPEG2000TransferSyntaxes:
        decode = imagecodecs.jpeg2k_decode
    else:
        raise NotImplementedError(syntax.name)
    frames = generate_frames(
        dataset.PixelData, number_of_frames=int(dataset.get("NumberOfFrames") or 1)
    )
    stack = np.stack([decode(frame) for frame in frames]).reshape(shape)
    if not dataset.PixelRepresentation or stack.dtype.kind == "i":
        return stack
    spare = 32 - dataset.BitsStored  # JPEG knows no sign, so the top bit stored is spread upwards
    return stack.astype(np.int32) << spare >> spare
