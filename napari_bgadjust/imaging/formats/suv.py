"""Standardized uptake values from the tags of a PET series (DICOM PS3.3 C.8.9 and C.8.22)."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from pydicom.datadict import dictionary_description
from pydicom.tag import Tag
from pydicom.valuerep import DA, DT, TM

from ..volume import Acquisition
from .dicom_slices import Slice
from .series import Units

_PHILIPS_TO_SUV, _PHILIPS_TO_BQML = (0x7053, 0x1000), (0x7053, 0x1009)
_PRIVATE_SCAN_START = {"GE": (0x0009, 0x100D), "SIEMENS": (0x0071, 0x1022)}
_UNIT_NAMES = {"BQML": "Bq/mL", "CNTS": "counts", "PROPCNTS": "counts", "CPS": "counts/s"}
_MAPPED_UNITS = {
    "BQ/ML": ("BQML", ""),
    "G/ML{SUVBW}": ("GML", "BW"),
    "G/ML{SUVLBM}": ("GML", "LBM"),
    "G/ML{SUVLBM(JAMES128)}": ("GML", "LBMJAMES128"),
    "G/ML{SUVLBM(JANMA)}": ("GML", "LBMJANMA"),
    "G/ML{SUVIBW}": ("GML", "IBW"),
    "CM2/ML{SUVBSA}": ("CM2ML", "BSA"),
}
_DAY_S = 86_400
_MIDNIGHT = datetime.min.time()


class _Unknown(Exception):
    """What SUV needs and the file does not say."""


def conversion(
    picked: Sequence[Slice], series: Sequence[Slice], units: Units
) -> tuple[list[float], str, tuple[str, ...]]:
    """A factor for each picked slice, the name of the resulting units, and notes."""
    first, unchanged = picked[0], [1.0] * len(picked)
    if first.get("Modality") != "PT":
        return unchanged, "", ()
    stored, kind = _stored_units(first)
    own = _UNIT_NAMES.get(stored, f"SUV{kind.lower()}".removesuffix("bw") if kind else "")
    if units == "file":
        return unchanged, own, ()
    notes: list[str] = []
    try:
        began = _earliest_acquisition(series)
        factors = [_to_suv(item, began, notes) for item in picked]
        if units == "sul":
            if first.get("PatientSex") not in ("M", "F"):
                raise _Unknown(f"{_name('PatientSex')} is not M or F")
            lean = _body_size(first, "LBMJANMA", notes) / _body_size(first, "BW", notes)
            factors = [factor * lean for factor in factors]
    except (_Unknown, ValueError) as reason:
        cause = reason if isinstance(reason, _Unknown) else "a date, time or number is malformed"
        where = f"the file's own units ({own or 'not stated'})"
        return unchanged, own, (f"No {units.upper()}, because {cause}. Values are in {where}.",)
    return factors, units.upper(), tuple(dict.fromkeys(notes))


def acquisition(picked: Sequence[Slice]) -> Acquisition:
    first, uptake, day = picked[0], None, None
    with suppress(ValueError):
        day = DA(str(first.get("SeriesDate") or first.get("StudyDate", "")))
    with suppress(_Unknown, ValueError):
        if began := _earliest_acquisition(picked):
            uptake = _seconds_since_injection(first, began, []) / 60
    drug = _drug(first)
    codes = drug.get("RadiopharmaceuticalCodeSequence") or drug.get("RadionuclideCodeSequence")
    tracer = drug.get("Radiopharmaceutical") or (codes[0].get("CodeMeaning") if codes else None)
    parts = [
        str(first.get(k)) for k in ("ReconstructionMethod", "ConvolutionKernel") if first.get(k)
    ]
    patient = first.get("PatientID")
    patient_hash = hash(patient) if patient else None
    modality = str(first.get("Modality") or "") or None
    return Acquisition(tracer, uptake, ", ".join(parts) or None, patient_hash, day, modality)


def duration_s(item: Slice) -> float | None:
    milliseconds = item.get("ActualFrameDuration") or item.get("FrameAcquisitionDuration")
    return float(milliseconds) / 1000 if milliseconds else None


def _stored_units(item: Slice) -> tuple[str, str]:
    """The Units code and, if the values are already an SUV, its SUV Type."""
    if item.is_mapped and (codes := item.get("MeasurementUnitsCodeSequence")):
        return _MAPPED_UNITS.get(str(codes[0].get("CodeValue")).upper(), ("", ""))
    stored = str(item.get("Units") or item.get("RescaleType", ""))
    return stored, {"GML": str(item.get("SUVType", "BW")), "CM2ML": "BSA"}.get(stored, "")


def _to_suv(item: Slice, began: datetime | None, notes: list[str]) -> float:
    stored, kind = _stored_units(item)
    if kind:
        return (
            1.0 if kind == "BW" else _body_size(item, "BW", notes) / _body_size(item, kind, notes)
        )
    to_bqml = 1.0
    if stored == "CNTS" and "PHILIPS" in str(item.get("Manufacturer", "")).upper():
        to_bqml = float(_private(item, _PHILIPS_TO_BQML) or 0)
        if not to_bqml:
            if to_suv := float(_private(item, _PHILIPS_TO_SUV) or 0):
                return to_suv
            raise _Unknown("the Philips scale factors (7053,1000) and (7053,1009) are missing")
    elif stored != "BQML":
        raise _Unknown(f"{_name('Units')} is {stored or 'missing'}, not an activity concentration")
    return to_bqml * _body_size(item, "BW", notes) / _dose_left(item, began, notes)


def _dose_left(item: Slice, began: datetime | None, notes: list[str]) -> float:
    """The injected activity in Bq, at the moment that the slice's values refer to."""
    dose = _positive(_drug(item), "RadionuclideTotalDose")
    if dose < 1e4:
        dose *= 1e6
        if item.get("Units"):  # the enhanced format is meant to be in MBq
            notes.append("The dose is too small to be in Bq, so it was taken as MBq.")
    if item.get("DecayCorrection") == "ADMIN":
        return dose
    half_life = _positive(_drug(item), "RadionuclideHalfLife")
    elapsed = _seconds_since_injection(item, _reference_time(item, began, half_life), notes)
    return dose * 2 ** (-elapsed / half_life)


def _reference_time(item: Slice, began: datetime | None, half_life: float) -> datetime:
    if item.get("DecayCorrected") == "YES":
        return _stamp(item, _needed(item, "DecayCorrectionDateTime"))
    if item.get("DecayCorrected") == "NO":
        return _stamp(item, _needed(item, "FrameReferenceDateTime"))
    correction = _needed(item, "DecayCorrection")
    if correction == "NONE":
        return _mean_activity_time(item, half_life)
    if correction != "START":
        raise _Unknown(f"{_name('DecayCorrection')} is not START, ADMIN or NONE")
    maker = str(item.get("Manufacturer", "")).upper().replace("_", " ").partition(" ")[0]
    maker = "GE" if maker == "GEMS" else maker
    if maker in _PRIVATE_SCAN_START and (start := _private(item, _PRIVATE_SCAN_START[maker])):
        return _stamp(item, start)
    series = _moment(item, "Series")
    if series and (began is None or -1 <= (began - series).total_seconds() <= 600):
        return series
    # A series that was reprocessed, or lost its time: work back from this slice's offset.
    offset = timedelta(milliseconds=float(_needed(item, "FrameReferenceTime")))
    return (_acquired(item) if maker == "GE" else _mean_activity_time(item, half_life)) - offset


def _mean_activity_time(item: Slice, half_life: float) -> datetime:
    """When the decaying activity equalled its mean over the frame."""
    rate = np.log(2) / half_life
    decay = rate * _positive(item, "ActualFrameDuration") / 1000
    return _acquired(item) + timedelta(seconds=np.log(decay / -np.expm1(-decay)) / rate)


def _seconds_since_injection(item: Slice, moment: datetime, notes: list[str]) -> float:
    """Anonymisers blank or shift these tags, so only a believable uptake time is accepted."""
    drug = _drug(item)
    half_life = _positive(drug, "RadionuclideHalfLife")
    earliest = -3600 if "DYNAMIC" in item.get("SeriesType", ()) else -60  # a scan can start first
    longest = max(4 * half_life, 3 * 3600)
    text = drug.get("RadiopharmaceuticalStartDateTime")
    time = drug.get("RadiopharmaceuticalStartTime")
    if text:
        injected = _stamp(item, text)
        if time and injected.time() == _MIDNIGHT:  # only the day was given
            injected = datetime.combine(injected, TM(str(time)))
        if earliest <= (elapsed := (moment - injected).total_seconds()) <= longest:
            return elapsed
        notes.append("The injection's date does not fit the scan's, so only its time was used.")
    else:
        injected = datetime.combine(moment, TM(str(_needed(drug, "RadiopharmaceuticalStartTime"))))
    if longest > _DAY_S:
        raise _Unknown(f"{_name('RadiopharmaceuticalStartDateTime')} does not give the day")
    elapsed = ((moment - injected).total_seconds() - earliest) % _DAY_S + earliest
    if elapsed > (3 * 3600 if injected.time() == _MIDNIGHT else longest):
        raise _Unknown(f"{_name('RadiopharmaceuticalStartTime')} is after the scan, or long before")
    return elapsed


def _body_size(item: Slice, kind: str, notes: list[str]) -> float:
    """What an SUV of this type is normalised by, in g or, for BSA, cm²."""
    kg = _positive(item, "PatientWeight")
    if kg >= 1000:
        kg /= 1000
        notes.append("The weight is too large to be in kg, so it was taken as grams.")
    if kind == "BW":
        return 1000 * kg
    cm = _positive(item, "PatientSize")
    if cm > 3:
        notes.append("The height is too large to be in metres, so it was taken as cm.")
    else:
        cm *= 100
    if kind == "BSA":  # Du Bois
        return 71.84 * kg**0.425 * cm**0.725
    bmi, lean_female = kg / (cm / 100) ** 2, 1.07 * kg - 148 * (kg / cm) ** 2
    by_sex = {
        "LBM": (1.10 * kg - 120 * (kg / cm) ** 2, lean_female),
        "LBMJAMES128": (1.10 * kg - 128 * (kg / cm) ** 2, lean_female),
        "LBMJANMA": (9270 * kg / (6680 + 216 * bmi), 9270 * kg / (8780 + 244 * bmi)),
        "IBW": (48.0 + 1.06 * (cm - 152), 45.5 + 0.91 * (cm - 152)),
    }
    if kind not in by_sex:
        raise _Unknown(f"{_name('SUVType')} is not one that the standard defines")
    male, female = by_sex[kind]
    sizes = {"M": male, "F": female, "O": (male + female) / 2}
    if item.get("PatientSex") not in sizes:
        raise _Unknown(f"{_name('PatientSex')} is missing")
    return 1000 * sizes[item.get("PatientSex")]


def _drug(item: Slice) -> Any:
    return (item.get("RadiopharmaceuticalInformationSequence") or [{}])[0]


def _earliest_acquisition(slices: Sequence[Slice]) -> datetime | None:
    return min(filter(None, (_moment(item, "Acquisition") for item in slices)), default=None)


def _acquired(item: Slice) -> datetime:
    if moment := _moment(item, "Acquisition"):
        return moment
    raise _Unknown(f"{_name('AcquisitionTime')} is missing")


def _moment(item: Slice, what: str) -> datetime | None:
    if text := item.get(f"Frame{what}DateTime") or item.get(f"{what}DateTime"):
        return _stamp(item, text)
    if not (time := item.get(f"{what}Time")):
        return None
    date = item.get(f"{what}Date") or item.get("SeriesDate") or item.get("StudyDate", "19000101")
    return datetime.combine(DA(str(date)), TM(str(time).replace(":", "")))


def _stamp(item: Slice, text: object) -> datetime:
    """On the clock of the file's plain dates and times."""
    stamp, zone = DT(str(text)), item.get("TimezoneOffsetFromUTC")
    plain = datetime.combine(stamp.date(), stamp.time())
    own, files = stamp.utcoffset(), DT(f"20000101{zone or ''}").utcoffset()
    return plain if own is None or files is None else plain - own + files


def _private(item: Slice, tag: tuple[int, int]) -> Any:
    """With implicit VR, pydicom cannot know a private tag's type and leaves it as bytes."""
    value = item.header[tag].value if tag in item.header else None
    return value.decode("latin-1").strip(" \0") if isinstance(value, bytes) else value


def _needed(source: Any, keyword: str) -> Any:
    value = source.get(keyword)
    if value is None or value == "":
        raise _Unknown(f"{_name(keyword)} is missing")
    return value


def _positive(source: Any, keyword: str) -> float:
    value = float(_needed(source, keyword))
    if not value > 0:
        raise _Unknown(f"{_name(keyword)} is not above 0")
    return value


def _name(keyword: str) -> str:
    return f"{dictionary_description(keyword)} {Tag(keyword)}"
