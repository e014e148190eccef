"""Write a fit whose expressions saw retyped columns. Run it here, with curemodels 0.1 alone."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from patsy import center  # noqa: F401

import curemodels.formula.api as cmf

if __name__ == "__main__":
    rng, n = np.random.default_rng(0), 120
    data = pd.DataFrame(
        {
            "time": rng.exponential(size=n).round(3),
            "site": rng.choice(["1", "2"], n),
            "dose": rng.choice(np.float32([0.1, 0.3, 0.7]), n),
            "grade": rng.choice(["a", "b", "c"], n),
            "age": rng.integers(50, 90, n),
        }
    )
    data["status"] = 1 * ((data["time"] < 1) & (rng.random(n) < 0.7))
    scores = {"a": 1, "b": 2, "c": 4}
    formula = "I((site == '1') | (age > 70)) + I(dose > 0.3) + grade.map(scores) + center(age)"
    model = cmf.cure(formula, data, time="time", event="status", censor="1")
    res = model.fit(cov_type="none")
    res.save("fit.cure")
    Path("model.pickle").write_bytes(pickle.dumps(model))
    data.assign(predicted=res.predict(data).round(9)).to_csv("data.csv", index=False)
