"""The user's names as text that matplotlib shows as it was written."""

import textwrap
from typing import Any


def plain(label: Any) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return str(label).replace("$", r"\$")


def wrapped(label: Any, width: int) -> str:
    """Break a long label into lines."""
    lines = str(label).splitlines()
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in lines)
