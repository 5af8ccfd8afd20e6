"""What was scanned on one occasion."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from ..imaging.volume import Acquisition, Volume


@dataclass(frozen=True, eq=False)
class Visit:
    """One occasion's scans.

    Attributes:
        scans: By channel: the name of a scan's column in the fit, in the lesion table and in the
            results folder. A PET visit has one, and an MRI visit one for each sequence.
        anatomy: A structural scan that is not fitted, on a grid of its own. Every visit's is in
            the mm of the first one's.
        days: Since the first visit, if both have a date.
    """

    scans: Mapping[str, Volume]
    anatomy: Volume | None = None
    days: int | None = None

    @property
    def scan(self) -> Volume:
        """The first."""
        return next(iter(self.scans.values()))

    @property
    def acquisition(self) -> Acquisition:
        return self.scan.acquisition

    def with_scans(self, scans: Mapping[str, Volume]) -> "Visit":
        """With its own channels taken from `scans`."""
        return replace(self, scans={channel: scans[channel] for channel in self.scans})


def channels_of(visits: Iterable[Visit]) -> dict[str, Volume]:
    """Every visit's scans, in order."""
    return {channel: scan for visit in visits for channel, scan in visit.scans.items()}
