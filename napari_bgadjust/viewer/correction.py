"""The user's placement of the brain."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..results.catalogue import KINDS, PLACEMENT_FORMS

if TYPE_CHECKING:
    from ..pipelines.request import Request
    from ..results.kinds import Result


@dataclass(frozen=True)
class Correction:
    """As `changes` to the settings, and the scan it is for."""

    checksum: str
    changes: dict[str, Any]

    @classmethod
    def behind(cls, analysis: "Result") -> "Correction | None":
        values = {name: getattr(analysis.settings, name) for name in PLACEMENT_FORMS}
        changes = {name: value for name, value in values.items() if value}
        return cls(next(iter(analysis.inputs.values()))["sha256"], changes) if changes else None

    def applied(self, request: "Request") -> "Request":
        """Another first scan does without it, as do the user's own templates."""
        from ..imaging.files import read_scan
        from ..results.course import Course

        if not KINDS[request.kind].finds_brain or request.inputs.get("templates"):
            return request
        source = request.sources[0]
        if isinstance(source, Course):  # it has its brain
            return request
        first = read_scan(source, request.settings.units)
        changes = self.changes if first.checksum() == self.checksum else {}
        return replace(request, settings=replace(request.settings, **changes))
