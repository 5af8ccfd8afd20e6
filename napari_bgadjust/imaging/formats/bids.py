"""What a BIDS sidecar adds to its image: frame times, units, the tracer, and what SUV needs."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..volume import Acquisition, Doubt, Volume
from .series import Series, Wanted
from .suv import (
    HALF_LIVES_S,
    Account,
    Unknown,
    bq_per_unit,
    longest_uptake_s,
    nuclide_in,
    uncorrected,
)


def sidecar_of(path: Path) -> Path:
    return path.with_name(
        re.sub(r"\.(nii|hdr|img)(\.gz|\.bz2)?$", "", path.name, flags=re.I) + ".json"
    )


def with_sidecar(series: Series, path: Path) -> Series:
    """The series as it is, if the file at `path` has none."""
    if not sidecar_of(path).is_file():
        return series
    notes: list[str] = []
    try:
        facts = dict(json.loads(sidecar_of(path).read_bytes()))
    except (ValueError, TypeError):
        facts = {}
        notes = [Doubt("Its JSON sidecar is damaged, and was not used. Mend or remove it.")]
    durations = _numbers(facts, "FrameDuration")
    if len(durations) not in (0, series.n_frames):
        text = f"Its sidecar times {len(durations)} frames, but it has {series.n_frames}."
        notes += [Doubt(f"{text} Check that they belong together.")] * (series.n_frames > 1)
        durations = []

    def read(frames: Sequence[int], wanted: Wanted) -> Volume:
        volume = series.read(frames, wanted)
        volume = replace(
            volume, notes=(*volume.notes, *notes), acquisition=_acquisition(facts, frames)
        )
        return volume if volume.units else _converted(volume, facts, wanted)

    return replace(series, read=read, durations=tuple(durations) or series.durations)


def _acquisition(facts: dict[str, Any], frames: Sequence[int]) -> Acquisition:
    starts, injected = _numbers(facts, "FrameTimesStart"), _number(facts, "InjectionStart")
    timed = injected is not None and len(starts) > min(frames)
    return Acquisition(
        _text(facts, "TracerName", "Radiopharmaceutical"),
        (starts[min(frames)] - (injected or 0)) / 60 if timed else None,
        _text(facts, "ReconMethodName", "ReconstructionMethod"),
        modality=(_text(facts, "Modality") or "").replace("PET", "PT")
        or ("PT" if starts else None),
    )


def _converted(volume: Volume, facts: dict[str, Any], wanted: Wanted) -> Volume:
    units = _text(facts, "Units") or ""
    if (_text(facts, "AttenuationCorrection") or "").lower() in ("none", "no", "false"):
        return replace(volume, notes=(*volume.notes, uncorrected("Its sidecar")))
    if units.upper() in ("SUV", "SUVBW", "G/ML"):
        return replace(volume, units="SUV")
    if (to_bqml := bq_per_unit(units.replace("BQML", "Bq/mL"))) is None:
        return volume
    if wanted.units == "file":
        return replace(volume, units=units)
    account = Account(wanted)
    try:
        factor = to_bqml * _to_suv(facts, account)
    except Unknown as reason:
        return replace(volume, units=units, notes=(*volume.notes, reason.note(wanted, units)))
    return account.in_suv(volume, factor)


def _to_suv(facts: dict[str, Any], account: Account) -> float:
    if account.wanted.units == "sul":
        raise Unknown("a sidecar gives no height or sex")
    kg = account.weight_kg(
        _number(facts, "BodyWeight", "PatientWeight"), "the sidecar's BodyWeight"
    )
    dose, unit = _number(facts, "InjectedRadioactivity"), _text(facts, "InjectedRadioactivityUnits")
    scale = bq_per_unit(unit or "")
    if dose and not (scale or account.wanted.dose_mbq):
        raise Unknown("the sidecar's InjectedRadioactivityUnits is not an activity", "--dose MBQ")
    bq = account.dose_bq(dose and dose * (scale or 1), "the sidecar's InjectedRadioactivity")
    if facts.get("ImageDecayCorrected") not in (True, "true", "True"):
        raise Unknown("the sidecar's ImageDecayCorrected is not true")
    times = {key: _number(facts, key) for key in ("ImageDecayCorrectionTime", "InjectionStart")}
    corrected, injected = times.values()
    if corrected is None or injected is None:
        raise Unknown(f"the sidecar's {next(k for k, v in times.items() if v is None)} is missing")
    account.facts["decay-corrected to"] = (
        f"{(corrected - injected) / 60:.0f} min after the injection"
    )
    if corrected == injected:
        return 1000 * kg / bq
    names = _text(facts, "TracerRadionuclide"), _text(facts, "TracerName")
    known = HALF_LIVES_S.get(nuclide_in(names[0]) or nuclide_in(names[1]) or "")
    stated = _number(facts, "RadionuclideHalfLife") or known
    half_life = account.half_life_s(stated, "the sidecar's RadionuclideHalfLife", *names)
    if not -3600 <= corrected - injected <= longest_uptake_s(half_life):
        raise Unknown("the sidecar's InjectionStart is after the scan, or long before")
    return float(1000 * kg / (bq * 2 ** ((injected - corrected) / half_life)))


def _text(facts: dict[str, Any], *keys: str) -> str | None:
    values = (facts.get(key) for key in keys)
    return next((x for x in values if isinstance(x, str) and x not in ("", "n/a")), None)


def _numbers(facts: dict[str, Any], key: str) -> list[float]:
    try:
        values = np.array(facts.get(key, []), float).ravel()
    except (ValueError, TypeError):
        return []
    return values.tolist() if np.isfinite(values).all() else []


def _number(facts: dict[str, Any], *keys: str) -> float | None:
    return next((value for key in keys for value in _numbers(facts, key)), None)
