"""Rerun the paper's simulations, and print our figures with the published ones in brackets.

    python benchmarks/paper.py           # about an hour on one core
    python benchmarks/paper.py --quick   # a hundredth of the replicates
    python benchmarks/paper.py --write   # also put the tables in the manual

An interrupted run resumes, unless the code has changed. A star marks a figure that differs by more
than three Monte Carlo errors plus rounding. For a bias or an SD those errors are the ones that
normal estimates with the published SD would have, so that no spread of our own can excuse a gap.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from studies import Cell, cells
from tables import show

from curemodels.simulation import Study

HERE = Path(__file__).parent
KEYS = ["study", "estimator", "nu", "pi_m", "rho", "statistic"]
PUBLISHED = pd.read_csv(HERE / "published.csv", comment="#", index_col=KEYS).sort_index()
PUBLISHED_REPS = 2000
#: With six covariates the paper pools the two effects, and the four nulls.
POOLS = [[0], [1, 2], [3, 4, 5, 6]]


def joined(values: object, form: str = ".2f") -> str:
    """Put a few numbers in one cell."""
    return ", ".join(format(value, form) for value in np.ravel(values))


class Report:
    """Collects the rows of each table, and the tally of agreement."""

    def __init__(self) -> None:
        self.rows: dict[str, list[dict]] = defaultdict(list)
        self.verdicts: list[dict] = []

    def add(self, table: str, cell: Cell, columns: dict) -> None:
        """Add a row, labelled by its scenario."""
        labels = dict(zip(("nu", "pi_m", "rho"), cell.setting, strict=True))
        self.rows[table].append(labels | {"n": cell.n} | columns)

    def tally(self, title: str, cell: Cell, close: np.ndarray) -> None:
        """Note which figures agree with the paper's."""
        self.verdicts += [{"Table": title, "n": cell.n, "close": verdict} for verdict in close]

    @staticmethod
    def published(cell: Cell, estimator: str, statistic: str) -> np.ndarray:
        """Return the paper's three figures."""
        row = PUBLISHED.loc[(cell.study, estimator, *cell.setting, statistic)]
        return row.filter(like=f"n{cell.n}_").to_numpy()

    def error(self, cell: Cell, estimator: str, statistic: str) -> np.ndarray:
        """Return the Monte Carlo error of our bias or SD, were the paper's SD the true one."""
        size = cell.n_reps * (2 if statistic == "sd" else 1)
        if cell.study == "six":
            size = size * np.array([len(pool) for pool in POOLS])
        return self.published(cell, estimator, "sd") / np.sqrt(size)

    def beside(
        self, title: str, cell: Cell, estimator: str, statistic: str, ours: object, error: object
    ) -> list[str]:
        """Format three figures beside the paper's, and note whether they agree."""
        theirs = self.published(cell, estimator, statistic)
        digits = 1 if statistic == "coverage" else 2
        gaps = np.abs(np.asarray(ours) - theirs) - 0.5 * 10.0**-digits
        # The published figure has a Monte Carlo error too.
        close = gaps <= 3 * np.asarray(error) * np.sqrt(1 + cell.n_reps / PUBLISHED_REPS)
        self.tally(title, cell, close)
        if title.startswith("Bias"):
            self.tally("Bias and SD: all", cell, close)
        return [
            f"{round(a, digits) + 0:.{digits}f} ({b:.{digits}f}){'' if verdict else '*'}"
            for a, b, verdict in zip(ours, theirs, close, strict=True)
        ]

    def estimates(
        self, table: str, title: str, cell: Cell, estimator: str, frame: pd.DataFrame
    ) -> None:
        """Add a row of bias and SD."""
        frame, names = frame.loc[estimator], ["0", "1", "2"]
        if cell.study == "six":
            pools = [frame.abs().iloc[pool].mean() for pool in POOLS]
            frame, names = pd.DataFrame(pools), ["0", "1-2", "3-6"]
        columns = {}
        for statistic, heading in (("bias", "Bias"), ("sd", "SD")):
            error = self.error(cell, estimator, statistic)
            texts = self.beside(title, cell, estimator, statistic, frame[statistic], error)
            columns |= {f"{heading} {name}": text for name, text in zip(names, texts, strict=True)}
        columns |= {
            "Robust SD": joined(frame["robust_sd"]),
            "Failed": f"{frame['failed'].iloc[0]:.1%}",
        }
        self.add(table, cell, columns)

    def two(self, cell: Cell, study: Study) -> None:
        """Add the rows that come from the main study."""
        frame = study.summary_frame()
        self.estimates("ipcw", "Bias and SD: IPCW", cell, "ipcw", frame)
        self.estimates("mixture", "Bias and SD: mixture", cell, "mixture", frame)
        columns = {}
        for name, heading in (
            ("known", "True S_C"),
            ("ipcw", "Estimated S_C"),
            ("true", "True B"),
        ):
            sd, error = frame.loc[name, "sd"], self.error(cell, name, "sd")
            texts = (
                [joined(sd)]
                if name == "ipcw"
                else self.beside("SD by type of B", cell, name, "sd", sd, error)
            )
            columns[heading] = ", ".join(texts)
        self.add("responses", cell, columns)

    def selection(self, cell: Cell, study: Study) -> None:
        """Add a row of correct zeros, incorrect zeros and degrees of freedom."""
        columns = {}
        for name in cell.estimators:
            zero = study.estimates[name].dropna().to_numpy() == 0
            counts = pd.DataFrame([zero[:, 3:].sum(1), zero[:, 1:3].sum(1), (~zero).sum(1)]).T
            if name in ("lasso", "alasso"):
                # A count that never varied still has the error of one event in the replicates.
                error = counts.sem().clip(1 / len(counts))
                texts = self.beside("Selection", cell, name, "zeros", counts.mean(), error)
            else:
                texts = [joined(counts.mean())]
            columns[f"{name}: C, IC, DF"] = ", ".join(texts)
        self.add("selection", cell, columns)

    def take(self, cell: Cell, study: Study) -> None:
        """Add whatever a cell's study contributes."""
        frame = study.summary_frame()
        coverage = 100 * frame["coverage"]
        match cell.study:
            case "two":
                self.two(cell, study)
            case "six" | "binary" | "mixed":
                self.estimates(
                    cell.study, f"Bias and SD: {cell.study} covariates", cell, "ipcw", frame
                )
            case "selection":
                self.selection(cell, study)
            case "coverage":
                error = np.full(3, 100 * (0.95 * 0.05 / cell.n_reps) ** 0.5)
                texts = self.beside(
                    "Bootstrap coverage", cell, "bootstrap", "coverage", coverage, error
                )
                self.add("coverage", cell, {"Bootstrap": ", ".join(texts)})

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the finished tables by name."""
        tables = {name: pd.DataFrame(rows) for name, rows in self.rows.items()}
        tally = pd.DataFrame(self.verdicts).groupby(["Table", "n"])["close"]
        shares = tally.agg(lambda close: f"{close.sum()} of {len(close)} ({close.mean():.0%})")
        tables["agreement"] = shares.unstack().add_prefix("n = ").sort_index().reset_index()
        return tables


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true")
    mode.add_argument("--write", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, report, sizes = parser.parse_args(), Report(), {}
    for cell in cells(0.01 if arguments.quick else 1):
        report.take(cell, cell.run(arguments.jobs))
        sizes[cell.study] = cell.n_reps
    for name, table in report.tables().items():
        show(f"paper_{name}", table, arguments.write)
    print(
        "\nReplicates in each cell:", ", ".join(f"{name} {size}" for name, size in sizes.items())
    )
