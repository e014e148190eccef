"""The colon cancer table of Burke and Patilea."""

import warnings

import curemodels
import curemodels.formula.api as cmf
from curemodels import censoring
from curemodels.datasets import load_colon

# The table's notes repeat the warning that one late event sways the effect of obstruction.
warnings.simplefilter("ignore", curemodels.InfluenceWarning)

colon = load_colon()
formula = "cure ~ trt + surgery + center(age) + sex + obstruction + adherence + depth + nodes"

# The paper keeps a patient with an event at risk of censoring on the same day, so matching
# it takes events_first=False. The default, which is right for tied times, differs by 0.001.
cox = censoring.Cox(events_first=False)
model = cmf.cure(formula, colon, time="time", event="status", censor_model=cox)
mixture = cmf.mixture_cure(formula, colon, time="time", event="status")

fits = {
    "Unpenalized": model.fit(rng=1),
    "alasso": model.fit_regularized(alpha=0.00632),
    "Mixture": mixture.fit(rng=1),
}
labels = {
    "trt[T.Lev]": "Treatment: Lev",
    "trt[T.Lev+5FU]": "Treatment: Lev+5FU",
    "surgery[T.>20d]": "Surgery: >20 days",
    "center(age)": "Age (years)",
    "sex[T.male]": "Sex: male",
    "obstruction[T.yes]": "Obstruction",
    "adherence[T.yes]": "Adherence",
    "depth[T.serosa]": "Depth: serosa",
    "nodes[T.>4]": "Nodes: >4",
}
print(curemodels.compare(fits, labels=labels, digits=2))
