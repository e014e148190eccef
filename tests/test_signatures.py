"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.saved.signatures import public_calls

RELEASES = sorted((Path(__file__).parent / "saved").glob("v*/signatures.json"))
TODAY = public_calls()
BOOTSTRAP = ("cov_type", "'bootstrap'", "None")


def accepts(new, old):
    """Tell whether every call that the `old` arguments allowed means the same to the `new`."""
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in by_name:
            return False
        new_place, new_kind, new_default = by_name.pop(name)
        if kind != "KEYWORD_ONLY" and (new_kind != kind or new_place != place):
            return False
        # The default bootstrap has become None, which may linearize it.
        same = new_default == default or (name, default, new_default) == BOOTSTRAP
        if default is not None and not same:
            return False
    return all(default is not None or "VAR" in kind for _, kind, default in by_name.values())


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.parent.name)
def test_released_calls_still_work(path):
    released = json.loads(path.read_text())
    assert not released.keys() - TODAY.keys()
    assert not [name for name, old in released.items() if old and not accepts(TODAY[name], old)]


def test_a_break_would_be_seen():
    x, y = (["x", "POSITIONAL_OR_KEYWORD", None], ["y", "POSITIONAL_OR_KEYWORD", "1"])
    assert accepts([x, y], [x])
    for new in ([y], [y, x], [x, [*y[:2], "2"]], [x, y, ["z", "KEYWORD_ONLY", None]]):
        assert not accepts(new, [x, y])
