"""The command line that the benchmarks share. Importing this also puts ``tests`` on the path."""

import argparse
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))


def show(
    name: str, rows: pd.DataFrame | Iterable[dict[str, Any]], write: bool, digits: int = 3
) -> None:
    """Print a table and, if asked, put it in the manual."""
    table = pd.DataFrame(rows).round(digits)
    table = table.reset_index() if table.index.name else table
    print(f"\n{name}\n{table.to_string(index=False)}", flush=True)
    if write:
        table.to_csv(ROOT / f"docs/tables/{name}.csv", index=False)


def main(prefix: str, *studies: Callable[..., Any], digits: int = 3) -> None:
    """Run the studies that were named, or all. Those that take a `share` have a quick mode."""
    known = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(known)}; by default all")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="a tenth of the work, where possible")
    mode.add_argument("--write", action="store_true", help="put the tables in the manual")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(known):
        parser.error(f"no study is called {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    for name in arguments.studies or known:
        scaled = "share" in inspect.signature(known[name]).parameters
        options = {"share": 0.1 if arguments.quick else 1} if scaled else {}
        show(f"{prefix}_{name}", known[name](**options), arguments.write, digits)
