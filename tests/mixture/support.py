"""The likelihood written out subject by subject, and data with delayed entry."""

import numpy as np

from tests.support import CDF, draw


def log_likelihoods(data, link, baseline):
    """Return the function from (cure, latency, log jumps) to each subject's log-likelihood."""
    time, event, x = data["time"].to_numpy(), data["status"].to_numpy() == 1, data["x"].to_numpy()
    entry = data["entry"].to_numpy() if "entry" in data else np.zeros(len(data))
    steps = np.unique(time[event])
    last = steps[-1]
    closes = baseline == "discrete" or np.mean(time[~event & (time >= last)] == last) > 0.1
    steps = steps[:-1] if baseline == "discrete" else steps

    def terms(b):
        cured, risk, jumps = CDF[link](b[0] + b[1] * x), np.exp(b[2] * x), np.exp(b[3:])

        def uncured(t):
            alive = t < last if closes else t <= last
            return alive * np.exp(-risk * ((t[:, None] >= steps) @ jumps))

        if baseline == "discrete":
            density = uncured(time - 1e-9) - uncured(time)
        else:
            hazard = risk * ((time[:, None] == steps) @ jumps)
            density = hazard * np.exp(-risk * ((time[:, None] >= steps) @ jumps))
        seen = np.where(event, (1 - cured) * density, cured + (1 - cured) * uncured(time))
        return np.log(seen + 1e-300) - np.log(cured + (1 - cured) * uncured(entry) + 1e-300)

    return terms, np.r_[0, 0, 0, np.full(len(steps), -1.0)]


def delayed(n, seed=0, link="logit", step=None, earliest=-1.0):
    """Subjects are seen only if they are event-free and uncensored at their entry."""
    data = draw(n, seed, link, step=step)
    entry = np.maximum(np.random.default_rng([seed, 1]).uniform(earliest, 2, n), 0)
    data["entry"] = step * np.floor(entry / step) if step else entry
    return data[data["entry"] < data["time"]].reset_index(drop=True)
