"""From files to visits, with a check that they belong together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import require
from ...imaging.files import Source, describe, read_scan, read_volume
from ...imaging.volume import Doubt, Volume
from ...measurement.tracers import family, unbelievable_suv
from ...parallel import run_all
from ...progress import Progress
from ...results.catalogue import input_title
from ...results.log import Log
from ...results.settings import Settings
from ...study.geometry import ANATOMY, LATER_ANATOMY
from ...study.visit import Visit

NEEDS_FIRST_ANATOMY = (
    "A later visit's T1 shows how the brain moved only beside the first visit's. Give that one too "
    "(--anatomy), or leave the later one out."
)

_UPTAKE_MINUTES = 15.0  # PERCIST's limit on the difference between two visits


@dataclass(frozen=True)
class Inputs:
    """As they were read, each on its own grid. `checksums` has every one, by its name."""

    visits: tuple[Visit, ...]
    templates: tuple[Volume, ...]
    mask: Volume | None
    checksums: dict[str, str]


def read_inputs(
    visits: Sequence[Mapping[str, Source]],
    settings: Settings,
    log: Log,
    progress: Progress,
    *,
    templates: Source | Sequence[Source] | None = None,
    mask: Source | None = None,
    anatomy: Source | None = None,
    later_anatomy: Source | None = None,
) -> Inputs:
    """`visits` give each one's scans by channel, oldest first. `anatomy` goes with the first.

    `later_anatomy` goes with the last.
    """
    sources = {channel: source for visit in visits for channel, source in visit.items()}
    scans = {channel: read_scan(s, settings.units, progress) for channel, s in sources.items()}
    several = isinstance(templates, Sequence) and not isinstance(templates, str)
    listed: Any = templates if several else [] if templates is None else [templates]
    maps = {f"template {k}": read_volume(source) for k, source in enumerate(listed, 1)}
    require(anatomy is None or not maps, "Give templates or an anatomical scan, not both.")
    require(anatomy is not None or later_anatomy is None, NEEDS_FIRST_ANATOMY)
    others = {"mask": mask, ANATOMY: anatomy, LATER_ANATOMY: later_anatomy}
    extras = {name: read_scan(source) for name, source in others.items() if source is not None}
    first, *later = scans
    for channel in later:
        _require_different(scans[first], scans[channel], sources[first], sources[channel])
    checksums = take_stock(scans | maps | extras, log)

    read = [Visit({channel: scans[channel] for channel in visit}) for visit in visits]
    read = [replace(visit, days=_days_between(read[0], visit)) for visit in read]
    read[-1] = replace(read[-1], anatomy=extras.get(LATER_ANATOMY))
    read[0] = replace(read[0], anatomy=extras.get(ANATOMY))
    for before, after in pairwise(read):
        check_protocols(before.scan, after.scan, log)
    return Inputs(tuple(read), tuple(maps.values()), extras.get("mask"), checksums)


def take_stock(volumes: Mapping[str, Volume], log: Log) -> dict[str, str]:
    """Pass on what the readers had to say, and give each input's checksum."""
    for name, volume in volumes.items():
        for note in volume.notes:
            tell = log.doubt if isinstance(note, Doubt) else log.note
            tell("input", f"{input_title(name)}: {note}")
    return dict(zip(volumes, run_all([v.checksum for v in volumes.values()]), strict=True))


def check_protocols(pre: Volume, post: Volume, log: Log) -> None:
    """Differences between the visits that can pass for a change in the patient."""
    a, b = pre.acquisition, post.acquisition

    def differ(x: object, y: object) -> bool:
        return x is not None and y is not None and str(x).casefold() != str(y).casefold()

    if differ(a.patient_hash, b.patient_hash):
        text = "The scans' patient IDs differ. Check that they are of one patient."
        log.doubt("patient", text)
    if a.day and b.day and b.day < a.day:
        text = (
            "The after scan is dated earlier than the before scan, so growth would read as "
            "response. Swap them, unless their dates were changed to hide who the patient is."
        )
        log.doubt("order", text)
    for what, x, y, named in (
        ("tracer", a.tracer, b.tracer, family),
        ("reconstruction", a.reconstruction, b.reconstruction, lambda text: text),
    ):
        if differ(named(x), named(y)):
            text = (
                f"The {what} differs between the scans ({x}, then {y}), which can pass for a "
                "change."
            )
            log.doubt(what, text)
    first, second = a.uptake_minutes, b.uptake_minutes
    if first is not None and second is not None and abs(first - second) > _UPTAKE_MINUTES:
        text = (
            f"The uptake time differs ({first:.0f} min, then {second:.0f} min). Tumours go on "
            "taking up tracer after healthy brain has stopped."
        )
        log.doubt("uptake time", text)
    if pre.units != post.units:
        text = (
            f"The scans' units differ ({pre.units or 'not stated'}, then "
            f"{post.units or 'not stated'}). "
            "z and the adjusted change are unaffected, but the raw change may mean nothing."
        )
        log.note("units", text)


def _days_between(first: Visit, other: Visit) -> int | None:
    start, day = first.acquisition.day, other.acquisition.day
    return (day - start).days if start and day else None


def _require_different(a: Volume, b: Volume, *sources: Source) -> None:
    first, second = a.to_ras().data, b.to_ras().data
    if first.shape != second.shape:
        return
    some = (slice(None, None, max(2, max(first.shape) // 100)),) * 3
    require(
        not proportional(first[some], second[some]),
        f"The same scan was given twice ({' and '.join(map(describe, sources))}). Choose two "
        "different scans, or two different frames.",
    )


def proportional(first: np.ndarray, second: np.ndarray) -> bool:
    x, y = (np.nan_to_num(data).ravel().astype(float) for data in (first, second))
    return bool(np.square(x @ y) >= (1 - 1e-12) * (x @ x) * (y @ y))


def check_suv(title: str, brain: np.ndarray, scan: Volume, log: Log) -> None:
    """`brain` holds the scan's values there."""
    if scan.units and (
        text := unbelievable_suv(float(np.nanmedian(brain[::7])), scan.units, scan.acquisition)
    ):
        log.doubt("suv", f"{title}: {text}")
