"""Standardized uptake values from the tags of a PET series (DICOM PS3.3 C.8.9 and C.8.22)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ..volume import Acquisition
from .dicom_slices import Slice
from .dicom_times import Timing, day_of, drug_of, moment, needed, number, tag_name
from .series import Wanted
from .suv import Account, Unknown, uncorrected

_PHILIPS = ("PHILIPS", 0x7053, "Philips PET Private Group")
_TO_SUV, _TO_BQML = 0x00, 0x09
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


@dataclass(frozen=True)
class Conversion:
    """A factor for each slice, and what to say of the result."""

    factors: list[float]
    units: str
    notes: tuple[str, ...]
    acquisition: Acquisition


def conversion(picked: Sequence[Slice], series: Sequence[Slice], wanted: Wanted) -> Conversion:
    first = picked[0]
    unchanged = Conversion([1.0] * len(picked), "", (), _acquisition(picked, wanted))
    if first.get("Modality") != "PT":
        return unchanged
    stored, kind = _stored_units(first)
    own = _UNIT_NAMES.get(stored, f"SUV{kind.lower()}".removesuffix("bw") if kind else "")
    if (
        "ATTN" not in first.get("CorrectedImage", "ATTN")
        or first.get("AttenuationCorrected") == "NO"
    ):
        tag = "AttenuationCorrected" if first.get("AttenuationCorrected") else "CorrectedImage"
        return replace(unchanged, units="" if kind else own, notes=(uncorrected(tag_name(tag)),))
    if wanted.units == "file":
        return replace(unchanged, units=own)
    account = Account(wanted)
    try:
        timing = Timing(series, account)
        factors = [_to_suv(item, timing, account) for item in picked]
        if wanted.units == "sul":
            if first.get("PatientSex") not in ("M", "F"):
                raise Unknown(f"{tag_name('PatientSex')} is not M or F")
            lean = _body_size(first, "LBMJANMA", account) / _body_size(first, "BW", account)
            factors = [factor * lean for factor in factors]
    except (Unknown, ValueError, TypeError, OverflowError) as error:
        reason = (
            error if isinstance(error, Unknown) else Unknown("a date, time or number is malformed")
        )
        return replace(unchanged, units=own, notes=(reason.note(wanted, own),))
    made = account.stamped(unchanged.acquisition)
    return Conversion(factors, wanted.units.upper(), tuple(dict.fromkeys(account.notes)), made)


def _acquisition(picked: Sequence[Slice], wanted: Wanted) -> Acquisition:
    first, uptake = picked[0], None
    with suppress(Unknown, ValueError, TypeError):
        began = min(filter(None, (moment(item, "Acquisition") for item in picked)))
        uptake = Timing(picked, Account(wanted)).since_injection(began) / 60
    drug = drug_of(first)
    codes = drug.get("RadiopharmaceuticalCodeSequence") or drug.get("RadionuclideCodeSequence")
    tracer = drug.get("Radiopharmaceutical") or (codes[0].get("CodeMeaning") if codes else None)
    parts = [
        str(first.get(k)) for k in ("ReconstructionMethod", "ConvolutionKernel") if first.get(k)
    ]
    patient = first.get("PatientID")
    return Acquisition(
        str(tracer) if tracer else None,
        uptake,
        ", ".join(parts) or None,
        hash(str(patient)) if patient else None,
        day_of(first),
        str(first.get("Modality") or "") or None,
    )


def _stored_units(item: Slice) -> tuple[str, str]:
    """The Units code and, if the values are already an SUV, its SUV Type."""
    if item.is_mapped and (codes := item.get("MeasurementUnitsCodeSequence")):
        return _MAPPED_UNITS.get(str(codes[0].get("CodeValue")).upper(), ("", ""))
    stored = str(item.get("Units") or item.get("RescaleType", ""))
    return stored, {"GML": str(item.get("SUVType", "BW")), "CM2ML": "BSA"}.get(stored, "")


def _to_suv(item: Slice, timing: Timing, account: Account) -> float:
    stored, kind = _stored_units(item)
    if kind:
        account.facts["worked out by"] = "the scanner"
        return (
            1.0
            if kind == "BW"
            else _body_size(item, "BW", account) / _body_size(item, kind, account)
        )
    to_bqml = 1.0
    if stored == "CNTS" and item.maker == "PHILIPS":
        to_bqml = float(item.private(*_PHILIPS, _TO_BQML) or 0)
        if not to_bqml:
            if to_suv := float(item.private(*_PHILIPS, _TO_SUV) or 0):
                account.facts["worked out by"] = "the scanner"
                return to_suv
            raise Unknown("the Philips scale factors (7053,1000) and (7053,1009) are missing")
    elif stored != "BQML":
        raise Unknown(
            f"{tag_name('Units')} is {stored or 'missing'}, not an activity concentration"
        )
    grams, keyword = _body_size(item, "BW", account), "RadionuclideTotalDose"
    in_bq = bool(item.get("Units"))  # the enhanced format is meant to be in MBq
    dose = account.dose_bq(number(drug_of(item), keyword), tag_name(keyword), in_bq)
    return to_bqml * grams / (dose * timing.share_left(item))


def _body_size(item: Slice, kind: str, account: Account) -> float:
    """What an SUV of this type is normalised by, in g or, for BSA, cm²."""
    kg = account.weight_kg(number(item, "PatientWeight"), tag_name("PatientWeight"))
    if kind == "BW":
        return 1000 * kg
    height = float(needed(item, "PatientSize"))
    cm = height if height > 3 else 100 * height
    if not 40 <= cm <= 250:
        raise Unknown(f"{tag_name('PatientSize')} is {height:g}, which is not a patient's height")
    account.notes += ["The height is too large to be in metres, so it was taken as cm."] * (
        height > 3
    )
    account.facts["height"] = f"{cm:.0f} cm"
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
        raise Unknown(f"{tag_name('SUVType')} is not one that the standard defines")
    male, female = by_sex[kind]
    sizes = {"M": male, "F": female, "O": (male + female) / 2}
    if item.get("PatientSex") not in sizes:
        raise Unknown(f"{tag_name('PatientSex')} is missing")
    return 1000 * sizes[item.get("PatientSex")]
