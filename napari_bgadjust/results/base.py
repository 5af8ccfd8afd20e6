"""What an analysis and a course have in common."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from .catalogue import visit_name
from .log import Finding


class BaseResult:
    """It has no fields of its own, as the order of an `Analysis`'s is public."""

    inputs: Mapping[str, Mapping[str, Any]]
    review: Any
    radiological: bool

    if TYPE_CHECKING:

        @property
        def findings(self) -> tuple[Finding, ...]: ...

    @property
    def all_findings(self) -> tuple[Finding, ...]:
        """The `findings`, and those that depend on the threshold or the review."""
        return self.findings

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of every finding."""
        return tuple(finding.text for finding in self.all_findings)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The warnings that put the result in doubt."""
        return tuple(finding.text for finding in self.all_findings if finding.serious)

    def labelled(self, label: str, radiological: bool | None = None) -> Self:
        """The same, under another name and perhaps pictured the other way round.

        Args:
            label: It heads the report, as given.
            radiological: Whether pictures have the patient's left on the right; None leaves that.

        Returns:
            A copy.

        Examples:
            >>> analysis.labelled("Case 7").label
            'Case 7'
            >>> course.labelled("Case 7", radiological=True).radiological
            True
        """
        flipped = self.radiological if radiological is None else radiological
        return self._varied(label=label, radiological=flipped)

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, pdf: bool = False
    ) -> None:
        """Write the results folder, all or nothing.

        Args:
            folder: It is made if need be. Other files in it are left alone.
            overwrite: Replace earlier results there, and any decisions in them.
            pdf: Write the report as a PDF too.

        Examples:
            >>> analysis.save("case-7", overwrite=True, pdf=True)
            >>> course.save("course-7", overwrite=True)
        """
        from ..storage.saving import save_result

        save_result(self, Path(folder), overwrite, pdf)  # type: ignore[arg-type]

    def review_fits(self, other: "BaseResult") -> bool:
        """Whether `other` has the scans that the review lies on: the first, and any redrawn."""
        redrawn = list(map(visit_name, getattr(self.review, "redrawn", ())))

        def checksums(result: BaseResult) -> list[str | None]:
            names = [next(iter(result.inputs)), *redrawn]
            return [result.inputs.get(name, {}).get("sha256") for name in names]

        return checksums(self) == checksums(other)

    def review_on(self, other: "BaseResult") -> Any:
        """The review, for another result that it fits."""
        return self.review

    def _varied(self, **changes: Any) -> Self:
        raise NotImplementedError
