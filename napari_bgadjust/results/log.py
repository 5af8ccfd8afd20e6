"""What the steps of an analysis have to say."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Finding:
    """Something that the user should know. A `serious` one puts the result in doubt."""

    code: str
    text: str
    serious: bool = True


@dataclass
class Log:
    """Filled in by each step in turn.

    Attributes:
        findings: For the user.
        methods: Sentences for a paper's methods section.
        details: Figures for `analysis.json`, as plain values.
    """

    findings: list[Finding] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def doubt(self, code: str, text: str) -> None:
        """Put the result in doubt. The text names the cause and the remedy."""
        self.findings.append(Finding(code, text))

    def note(self, code: str, text: str) -> None:
        self.findings.append(Finding(code, text, serious=False))

    def describe(self, sentence: str) -> None:
        self.methods.append(sentence)

    def include(self, other: "Log") -> None:
        """Add what a step wrote apart, on another thread."""
        self.findings += other.findings
        self.methods += other.methods
        self.details |= other.details

    def about(self, subject: str, without: Collection[str] = ()) -> "Log":
        """Just the findings, each saying what it is about, less those with the codes `without`."""
        kept = (finding for finding in self.findings if finding.code not in without)
        return Log([replace(finding, text=f"{subject}: {finding.text}") for finding in kept])
