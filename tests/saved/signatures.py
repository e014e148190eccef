"""Record the public calls of a release: python -m tests.saved.signatures FILE"""

import importlib
import inspect
import json
import sys
from pathlib import Path

MODULES = [
    "",
    ".formula.api",
    ".censoring",
    ".results",
    ".diagnostics",
    ".simulation",
    ".datasets",
    ".metrics",
    ".sklearn",
]


def parameters(function):
    """Return each argument's name, kind and default."""
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found
    ]


def public_calls():
    """Return the arguments of each public name and member; None where it is not called."""
    calls = {}
    for module in (importlib.import_module("curemodels" + name) for name in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            built_by_users = module.__name__ != "curemodels.results" and not (
                inspect.isclass(value) and issubclass(value, Exception)
            )
            calls[path] = parameters(value) if callable(value) and built_by_users else None
            for member in dir(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and not hasattr(Exception, member):
                    item = getattr(value, member)
                    calls[f"{path}.{member}"] = parameters(item) if callable(item) else None
    return calls


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(call)}" for name, call in public_calls().items())
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
