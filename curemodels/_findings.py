"""What a check finds. Warnings, ``check()``, summaries and ``compare`` all show these values."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from curemodels._errors import CureError, outside_frame


class CureWarning(UserWarning):
    """Base of the package's warnings: the result stands, but there is reason to doubt it.

    Attributes
    ----------
    code : str
        The check that failed. For a fit's warning, its row in ``check().summary_frame()``.
    """

    code: str = ""


class FollowUpWarning(CureWarning):
    """Subjects were not observed for long enough, or early enough, to tell who is cured."""


class InfluenceWarning(CureWarning):
    """A few subjects decide the estimates."""


class MisfitWarning(CureWarning):
    """A model, of cure, latency or censoring, does not describe the data."""


class InferenceWarning(CureWarning):
    """An estimate is not well determined, or its interval or p-value is unreliable."""


class DataWarning(CureWarning):
    """The data may not mean what the model takes them to, or rows were left out."""


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. Saved files hold it, so a code keeps its meaning."""

    #: The warning to give; None if the check passed.
    category: type[CureWarning] | None
    code: str
    cause: str
    remedy: str = ""
    #: If only the curves are in doubt, they give the warning, and the fit does not.
    of_curves: bool = False

    @classmethod
    def passing(cls, code: str, detail: str, advice: str = "") -> "Finding":
        return cls(None, code, detail, advice)

    @classmethod
    def of_error(cls, error: CureError) -> "Finding":
        """Record that there is no estimate."""
        return cls(InferenceWarning, "estimate", error._cause, error._remedy)

    @property
    def passed(self) -> bool:
        return self.category is None

    @property
    def message(self) -> str:
        return f"{self.cause} {self.remedy}".strip()


def failed(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if not finding.passed]


def warning_notes(findings: Iterable[Finding]) -> list[str]:
    """Return the lines by which a report repeats the warnings."""
    return [f"Warning: {finding.message}" for finding in failed(findings)]


_WITHHELD: ContextVar[list[Finding] | None] = ContextVar("withheld", default=None)


def warn(*findings: Finding) -> None:
    """Give a warning, which points at the user's own line, for each check that failed."""
    for finding in findings:
        if finding.category is None:
            continue
        if (withheld := _WITHHELD.get()) is not None:
            withheld.append(finding)
            continue
        warning = finding.category(finding.message)
        warning.code = finding.code
        warnings.warn(warning, stacklevel=outside_frame()[1])


@contextmanager
def quietly() -> Iterator[list[Finding]]:
    """Gather warnings in place of giving them. Unlike a filter, this spares other threads."""
    withheld: list[Finding] = []
    token = _WITHHELD.set(withheld)
    try:
        yield withheld
    finally:
        _WITHHELD.reset(token)
