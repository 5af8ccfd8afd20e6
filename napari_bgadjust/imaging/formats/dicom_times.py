"""When a PET series was injected and scanned, and the moment that its values refer to.

The rules follow DICOM PS3.3 C.8.9.1.1.5 and C.8.9.4.1.5, and QIBA's vendor-neutral pseudo-code.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from pydicom.datadict import dictionary_description
from pydicom.tag import Tag
from pydicom.valuerep import DA, DT, TM

from .dicom_slices import Slice
from .suv import Account, Unknown, longest_uptake_s

_PRIVATE_STARTS = (
    ("GE", 0x0009, "GEMS_PETD_01", 0x0D),
    ("SIEMENS", 0x0071, "SIEMENS MED PT", 0x22),
)
_ZONED = ("DecayCorrectionDateTime", "FrameAcquisitionDateTime", "AcquisitionDateTime")
_DAY_S = 86_400
_LONGEST_WAIT_S = 3 * 3600  # from a series' start to its first frame
_SAME = 0.02  # two times agree if the doses left at them differ by less


class Timing:
    """Of one series. All times are on the clock of the file's plain dates and times."""

    def __init__(self, series: Sequence[Slice], account: Account) -> None:
        self._account = account
        self._first = min(series, key=lambda item: moment(item, "Acquisition") or datetime.max)
        self._drug = drug_of(self._first)

    @cached_property
    def half_life(self) -> float:
        stated = number(self._drug, "RadionuclideHalfLife")
        codes = self._drug.get("RadionuclideCodeSequence")
        names = codes and codes[0].get("CodeMeaning"), self._drug.get("Radiopharmaceutical")
        return self._account.half_life_s(stated, tag_name("RadionuclideHalfLife"), *names)

    def share_left(self, item: Slice) -> float:
        """Of the dose, at the moment that a slice's values refer to."""
        if item.get("DecayCorrection") == "ADMIN":
            self._account.facts["decay-corrected to"] = "the injection"
            return 1.0
        reference = self._reference(item)
        elapsed, facts = self.since_injection(reference), self._account.facts
        facts.setdefault("injected at", f"{reference - timedelta(seconds=elapsed):%H:%M}")
        facts.setdefault("values as of", f"{reference:%H:%M}")
        return float(2 ** (-elapsed / self.half_life))

    def since_injection(self, when: datetime) -> float:
        """In seconds. Anonymisers blank or shift these tags, so only a believable time is taken."""
        dynamic = "DYNAMIC" in self._first.get("SeriesType", ())
        earliest = -3600 if dynamic else -60  # a scan can start first
        longest, injected = longest_uptake_s(self.half_life), self._injection
        if isinstance(injected, datetime):
            if earliest <= (elapsed := (when - injected).total_seconds()) <= longest:
                return elapsed
            text = "The injection's date does not fit the scan's, so only its time was used."
            self._account.notes.append(text)
            injected = injected.time()
        if longest > _DAY_S:
            raise Unknown(f"{tag_name('RadiopharmaceuticalStartDateTime')} does not give the day")
        elapsed = (when - datetime.combine(when, injected)).total_seconds()
        elapsed = (elapsed - earliest) % _DAY_S + earliest
        if elapsed > (3 * 3600 if injected == time.min else longest):
            name = tag_name("RadiopharmaceuticalStartTime")
            raise Unknown(f"{name} is after the scan, or long before")
        return elapsed

    @cached_property
    def _injection(self) -> datetime | time:
        text, plain = map(
            self._drug.get, (f"RadiopharmaceuticalStart{x}Time" for x in ("Date", ""))
        )
        if not text:
            return _time(needed(self._drug, "RadiopharmaceuticalStartTime"))
        injected, offset = _stamp(self._first, text), _parsed(text).utcoffset()
        unplaced = offset is not None and _zone(self._first) is None
        if not plain:
            if unplaced and not offset:
                self._account.doubt(
                    "The injection's time is in UTC, and the scan's time zone is not stated. SUV "
                    "takes the scanner's clock to be on UTC too: check the uptake time."
                )
            return injected
        local = datetime.combine(injected, _time(plain))
        if injected.time() == time.min:  # only the day was given
            return local
        if unplaced:  # the plain time is on the scanner's clock
            return local + timedelta(round((injected - local) / timedelta(1)))
        if offset is None and not self._agree(injected, local):
            self._account.doubt(
                f"The file gives two times of injection, {injected:%H:%M} and {local:%H:%M}. SUV "
                "uses the first: check it against the scan's record."
            )
        return injected

    def _reference(self, item: Slice) -> datetime:
        if corrected := item.get("DecayCorrected"):
            keyword = "DecayCorrectionDateTime" if corrected == "YES" else "FrameReferenceDateTime"
            if item.get(keyword) or not item.get("DecayCorrection"):
                return _stamp(item, needed(item, keyword))
        correction = needed(item, "DecayCorrection")
        if correction == "NONE":
            return self._mean_activity_time(item)
        if correction != "START":
            raise Unknown(f"{tag_name('DecayCorrection')} is not START, ADMIN or NONE")
        if "DECY" not in item.get("CorrectedImage", "DECY"):
            names = map(tag_name, ("DecayCorrection", "CorrectedImage"))
            raise Unknown(f"{' and '.join(names)} disagree on whether decay was corrected")
        return self._start

    @cached_property
    def _start(self) -> datetime:
        """The series' own time, unless it is impossible or the frames point to another.

        Reprocessing overwrites it, and a maker's private copy can be left over from another scan.
        """
        first = self._first
        private = (first.private(*tag) for tag in _PRIVATE_STARTS)
        stated = [moment(first, "Series"), *(_stamp(first, text) for text in private if text)]
        if not moment(first, "Acquisition"):
            return _any(stated, "SeriesTime")
        possible = [start for start in stated if start and self._could_start(start)]
        by_factor, by_offset = self._start_by_factor(), self._start_by_offset()
        if evidence := by_factor or by_offset:
            if borne_out := [start for start in possible if self._agree(start, evidence)]:
                return borne_out[0]
            if by_factor or not possible:
                what = "decay factor" if by_factor else "frame reference time"
                self._account.notes.append(
                    f"The series' time is not the scan's start, so that was worked back from the "
                    f"{what}, as {evidence:%H:%M}."
                )
                return evidence
        start = _any(possible, "FrameReferenceTime")
        for other in filter(None, [evidence, *possible]):
            if not self._agree(start, other):
                self._account.notes.append(
                    f"SUV takes the scan to start at {start:%H:%M}, but other tags suggest "
                    f"{other:%H:%M}. Check it against the scanner's own SUV."
                )
        return start

    def _could_start(self, start: datetime) -> bool:
        began = self._acquired(self._first)
        wait = (began - start).total_seconds()
        return -1 <= wait <= min(_LONGEST_WAIT_S, max(self.since_injection(began), 0) + 600)

    def _start_by_factor(self) -> datetime | None:
        """The factor that a frame was scaled by says how long it had decayed."""
        factor = number(self._first, "DecayFactor") or 0
        if factor <= 1 or not self._first.get("ActualFrameDuration"):
            return None
        decayed = timedelta(seconds=self.half_life * np.log2(factor))
        start = self._mean_activity_time(self._first) - decayed
        began = self._acquired(self._first)
        return began if self._agree(start, began) else start if self._could_start(start) else None

    def _start_by_offset(self) -> datetime | None:
        """Makers time a frame by its start, its middle or its mean activity."""
        first, began = self._first, self._acquired(self._first)
        if (milliseconds := number(first, "FrameReferenceTime")) is None:
            return None
        offset = timedelta(milliseconds=milliseconds)
        if offset.total_seconds() <= 0.51 * (duration_s(first) or 0):  # within this very frame
            return began
        by_start = first.maker == "GE" or not duration_s(first)
        return (began if by_start else self._mean_activity_time(first)) - offset

    def _mean_activity_time(self, item: Slice) -> datetime:
        """When the decaying activity equalled its mean over the frame."""
        rate = np.log(2) / self.half_life
        if not (duration := duration_s(item)):
            raise Unknown(f"{tag_name('ActualFrameDuration')} is missing")
        lag = np.log(rate * duration / -np.expm1(-rate * duration)) / rate
        return self._acquired(item) + timedelta(seconds=lag)

    def _agree(self, a: datetime, b: datetime) -> bool:
        return abs((a - b).total_seconds()) < self.half_life * np.log2(1 + _SAME)

    @staticmethod
    def _acquired(item: Slice) -> datetime:
        return _any([moment(item, "Acquisition")], "AcquisitionTime")


def drug_of(item: Slice) -> Any:
    return (item.get("RadiopharmaceuticalInformationSequence") or [{}])[0]


def duration_s(item: Slice) -> float | None:
    with suppress(ValueError):
        milliseconds = number(item, "ActualFrameDuration") or number(
            item, "FrameAcquisitionDuration"
        )
        return milliseconds / 1000 if milliseconds else None
    return None


def day_of(item: Slice) -> date | None:
    """A series' own date is that of any reprocessing, so it comes last."""
    for keyword in ("AcquisitionDate", "StudyDate", "SeriesDate"):
        with suppress(ValueError):
            if day := item.get(keyword):
                return _date(day)
    return None


def moment(item: Slice, what: str) -> datetime | None:
    if text := item.get(f"Frame{what}DateTime") or item.get(f"{what}DateTime"):
        return _stamp(item, text)
    if not (plain := item.get(f"{what}Time")):
        return None
    day = item.get(f"{what}Date") or item.get("SeriesDate") or item.get("StudyDate", "19000101")
    return datetime.combine(_date(day), _time(plain))


def number(source: Any, keyword: str) -> float | None:
    value = source.get(keyword)
    return None if value is None or value == "" else float(value)


def needed(source: Any, keyword: str) -> Any:
    value = source.get(keyword)
    if value is None or value == "":
        raise Unknown(f"{tag_name(keyword)} is missing")
    return value


def tag_name(keyword: str) -> str:
    return f"{dictionary_description(keyword)} {Tag(keyword)}"


def _any(times: Iterable[datetime | None], keyword: str) -> datetime:
    for found in filter(None, times):
        return found
    raise Unknown(f"{tag_name(keyword)} is missing")


def _date(text: object) -> date:
    parsed = DA(re.sub(r"[-./]", "", str(text)))
    return date(parsed.year, parsed.month, parsed.day)


def _time(text: object) -> time:
    """Files from before DICOM 3.0 have colons."""
    parsed = TM(str(text).replace(":", "").strip())
    return time(parsed.hour, parsed.minute, parsed.second, parsed.microsecond)


def _parsed(text: object) -> datetime:
    return DT(str(text).replace(":", "").strip())


def _zone(item: Slice) -> timedelta | None:
    stated = item.get("TimezoneOffsetFromUTC")
    stamps = [f"20000101{stated}"] if stated else filter(None, map(item.get, _ZONED))
    return next((z for z in (_parsed(text).utcoffset() for text in stamps) if z is not None), None)


def _stamp(item: Slice, text: object) -> datetime:
    stamp = _parsed(text)
    plain, own = datetime.combine(stamp.date(), stamp.time()), stamp.utcoffset()
    files = None if own is None else _zone(item)
    return plain if own is None or files is None else plain - own + files
