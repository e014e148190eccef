"""Fit a design, and see what it warns of."""

import warnings

import numpy as np

import curemodels.formula.api as cmf

MODELS = {"ipcw": cmf.cure, "cox": cmf.mixture_cure, "weibull": cmf.parametric_cure}


def sample(design, n, seed=0, **options):
    return design(np.random.default_rng(seed), n, **options)


def caught(work):
    """Return what `work` gives, and its warnings by code."""
    with warnings.catch_warnings(record=True) as items:
        warnings.simplefilter("always")
        result = work()
    return result, {item.message.code: item.message for item in items}


def build(model, terms, data, **options):
    return MODELS[model](f"cure ~ {terms}", data, time="time", event="event", **options)


def fit(model, terms, data, **options):
    return caught(lambda: build(model, terms, data, **options).fit(cov_type="influence"))
