"""What an SUV is worked out from, in any format, and whether that can be believed."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ..volume import Acquisition, Doubt, Volume
from .series import Wanted

HALF_LIVES_S = {
    "F-18": 6586.2,
    "C-11": 1221.8,
    "O-15": 122.24,
    "N-13": 597.9,
    "Ga-68": 4062.6,
    "Rb-82": 75.45,
    "Cu-64": 45_724.0,
    "Zr-89": 282_276.0,
    "I-124": 360_806.0,
}
_NAMES = {  # without spaces or punctuation
    "F-18": "18f|f18|fluorine|fdg",
    "C-11": "11c|c11|carbon",
    "O-15": "15o|o15|oxygen",
    "N-13": "13n|n13|nitrogen",
    "Ga-68": "68ga|ga68|gallium68",
    "Rb-82": "82rb|rb82|rubidium",
    "Cu-64": "64cu|cu64|copper64",
    "Zr-89": "89zr|zr89|zirconium",
    "I-124": "124i|i124|iodine124",
}
_WEIGHTS_KG = (2, 350)  # from a newborn to what a scanner's bed will bear
_DOSES_MBQ = (3, 10_000)  # from an infant's to several of O-15 water
_TOLERANCE = 0.03  # tables of half-lives differ by less


class Unknown(Exception):
    """What SUV needs and the file does not believably say, and the flag that gives it."""

    def __init__(self, cause: str, flag: str = "") -> None:
        super().__init__(cause)
        self.flag = flag

    def note(self, wanted: Wanted, own_units: str) -> str:
        remedy = f" Correct it, or make a copy with: bgadjust convert --suv {self.flag}."
        return (
            f"No {wanted.units.upper()}, because {self}. Values are in the file's own units "
            f"({own_units or 'not stated'}).{remedy * bool(self.flag)}"
        )


@dataclass
class Account:
    """Checks each figure as it is used, and keeps what the user should be told of them.

    A method's `what` is the file's name for the figure.
    """

    wanted: Wanted
    notes: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)

    @property
    def basis(self) -> str | None:
        """The figures used, in words."""
        return ", ".join(f"{name} {text}" for name, text in self.facts.items()) or None

    def stamped(self, acquisition: Acquisition) -> Acquisition:
        """With the figures used, and last of them its own uptake time."""
        if (minutes := acquisition.uptake_minutes) is not None:
            self.facts["uptake time"] = f"{minutes:.0f} min"
        return replace(acquisition, suv_basis=self.basis)

    def in_suv(self, volume: Volume, factor: float) -> Volume:
        notes, made = (*volume.notes, *self.notes), self.stamped(volume.acquisition)
        return Volume(volume.data * np.float32(factor), volume.grid, notes, "SUV", made)

    def weight_kg(self, stated: float | None, what: str) -> float:
        flag = "--weight KG"
        kg = self._positive(self.wanted.weight_kg, stated, what, flag)
        if kg >= 1000:
            kg /= 1000
            self.notes.append("The weight is too large to be in kg, so it was taken as grams.")
        if not (self.wanted.weight_kg or _WEIGHTS_KG[0] <= kg <= _WEIGHTS_KG[1]):
            raise Unknown(f"{what} is {stated:g} kg, which is not a patient's weight", flag)
        self.facts["weight"] = f"{kg:g} kg{' (as you gave it)' * bool(self.wanted.weight_kg)}"
        return kg

    def dose_bq(self, stated: float | None, what: str, meant_in_bq: bool = True) -> float:
        flag, given = "--dose MBQ", self.wanted.dose_mbq
        bq = self._positive(given and given * 1e6, stated, what, flag)
        if bq < 1e4:
            bq *= 1e6
            self.notes += [
                "The dose is too small to be in Bq, so it was taken as MBq."
            ] * meant_in_bq
        if not (given or _DOSES_MBQ[0] <= bq / 1e6 <= _DOSES_MBQ[1]):
            hint = " (it may be in kBq)" * (1e4 <= (stated or 0) < _DOSES_MBQ[0] * 1e6)
            raise Unknown(
                f"{what} is {stated:.10g}, which is not a patient's dose in Bq{hint}", flag
            )
        self.facts["dose"] = f"{bq / 1e6:.4g} MBq{' (as you gave it)' * bool(given)}"
        return bq

    def half_life_s(self, stated: float | None, what: str, *names: str | None) -> float:
        """`names` are the nuclide's and the tracer's, the surest first."""
        nuclide, given = next(filter(None, map(nuclide_in, names)), None), self.wanted.half_life_s
        flag = f"--half-life {f'{HALF_LIVES_S[nuclide]:g}' if nuclide else 'SECONDS'}"
        seconds = self._positive(given, stated, what, flag)

        def fits(value: float) -> bool:
            known = [HALF_LIVES_S[nuclide]] if nuclide else HALF_LIVES_S.values()
            return any(abs(value / half_life - 1) < _TOLERANCE for half_life in known)

        if not (given or fits(seconds)):
            unit = next((n for n, s in (("minutes", 60), ("hours", 3600)) if fits(seconds * s)), "")
            if unit or nuclide or seconds < 60:
                hint = f" (it seems to be in {unit})" * bool(unit)
                whose = f"{nuclide}'s" if nuclide else "a PET nuclide's"
                raise Unknown(f"{what} is {seconds:g} s, which is not {whose}{hint}", flag)
        self.facts["half-life"] = f"{seconds / 60:.4g} min"
        return seconds

    def doubt(self, text: str) -> None:
        self.notes.append(Doubt(text))

    @staticmethod
    def _positive(given: float | None, stated: float | None, what: str, flag: str) -> float:
        value = given or stated
        if value is None or not value > 0:
            raise Unknown(f"{what} is {'missing' if value is None else 'not above 0'}", flag)
        return value


def longest_uptake_s(half_life_s: float) -> float:
    """From the injection to the scan. A longer time is taken for a fault in the file."""
    return max(4 * half_life_s, 3 * 3600)


def nuclide_in(text: str | None) -> str | None:
    plain = re.sub(r"[\W_]", "", (text or "").casefold())
    return next((name for name, pattern in _NAMES.items() if re.search(pattern, plain)), None)


def uncorrected(what: str) -> Doubt:
    return Doubt(
        f"{what} says that there was no attenuation correction, so deep tissue is too dark and "
        "there is no SUV. Choose the attenuation-corrected series."
    )


def bq_per_unit(units: str) -> float | None:
    """For an activity such as "MBq", or a concentration such as "kBq/mL"."""
    found = re.fullmatch(
        r"([kMGmuµμn]?)((?i:bq|ci))(?i:/(?:ml|cc|cm\^?3))?", units.replace(" ", "")
    )
    if not found:
        return None
    prefix = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "n": 1e-9}.get(found[1], 1e-6)
    return prefix * (3.7e10 if found[2].lower() == "ci" else 1)
