"""What a check finds. A fit warns of those that fail, and ``check()`` reports them all."""

from dataclasses import dataclass

from curemodels._errors import warn


@dataclass(frozen=True)
class Finding:
    check: str
    passed: bool
    detail: str
    next_step: str = ""

    @classmethod
    def of_messages(cls, check: str, messages: list[str], all_well: str) -> "Finding":
        """Make one from warnings or errors, each a sentence of cause and then its remedy."""
        if not messages:
            return cls(check, True, all_well)
        causes, _, remedies = zip(*(text.partition(". ") for text in messages), strict=True)
        detail = " ".join(cause.rstrip(".") + "." for cause in causes)
        return cls(check, False, detail, " ".join(remedies).strip())

    @property
    def message(self) -> str:
        return f"{self.detail} {self.next_step}".strip()


def warn_of(findings: list[Finding]) -> list[str]:
    """Give a warning for each check that failed, and return the messages."""
    messages = [finding.message for finding in findings if not finding.passed]
    for message in messages:
        warn(message)
    return messages
