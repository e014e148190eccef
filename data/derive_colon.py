"""Derive the packaged colon data, one row a patient, from the raw two rows a patient."""

from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent


def derive() -> pd.DataFrame:
    """Return relapse-free survival and the covariates of the paper's analysis."""
    patients = pd.read_csv(HERE / "colon_raw.csv").groupby("id")
    first = patients.first()
    no_yes = {0: "no", 1: "yes"}
    columns = {
        "time": patients["time"].min(),
        "status": patients["status"].max(),
        "age": first["age"],
        "trt": first["rx"],
        "surgery": first["surg"].map({0: "<=20d", 1: ">20d"}),
        "sex": first["sex"].map({0: "female", 1: "male"}),
        "obstruction": first["obstruct"].map(no_yes),
        "adherence": first["adhere"].map(no_yes),
        "depth": (first["extent"] >= 3).map({False: "submucosa/muscle", True: "serosa"}),
        "nodes": first["node4"].map({0: "<=4", 1: ">4"}),
    }
    return pd.DataFrame(columns).reset_index()


if __name__ == "__main__":
    derive().to_csv(HERE.parent / "curemodels/datasets/colon.csv", index=False)
