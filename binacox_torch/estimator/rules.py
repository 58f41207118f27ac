"""What each setting may be, in Python and on the command line."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from ..choices import Adjustment, Metric, Scheme, Screening, Selection, Solver
from ..errors import InputError

Rule = tuple[Callable[[Any], bool], str]


def _whole(least: int) -> Rule:
    return (
        lambda value: isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least,
        f"a whole number, {least} or more",
    )


def _between(low: float, high: float) -> Rule:
    return (
        lambda value: isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high,
        f"a number above {low}" + (f" and under {high}" if high < math.inf else ""),
    )


def _one_of(literal: Any) -> Rule:
    choices = get_args(literal)
    return lambda value: isinstance(value, str) and value in choices, " or ".join(map(repr, choices))


def _or(other: Any, rule: Rule) -> Rule:
    return (
        lambda value: (isinstance(value, str | Real | None) and value == other) or rule[0](value),
        f"{rule[1]}, or {other!r}",
    )


_FLAG: Rule = lambda value: isinstance(value, bool), "true or false"
_RULES = {
    "gamma": _or("cv", _between(0, math.inf)),
    "selection": _one_of(Selection),
    "adjustment": _one_of(Adjustment),
    "solver": _one_of(Solver),
    "tol": _between(0, 1),
    "n_folds": _whole(2),
    "n_resamples": _whole(0),
    "card_size": _whole(1),
    "subdivisions": _whole(1),
    "alpha": _between(0, 1),
    "min_group": _between(0, math.inf),
    "max_cut_points": _or(None, _whole(1)),
    "screening": _or(None, _one_of(Screening)),
    "n_screened": _whole(1),
    "n_searched": _or(None, _whole(1)),
    "n_jobs": _or(None, _or(-1, _whole(1))),
    "seed": _whole(0),
    "random_state": _whole(0),
    "n_splits": _whole(2),
    "test_size": _between(0, 1),
    "holdout": _or(None, _between(0, 1)),
    "lr": _or(None, _between(0, math.inf)),
    "n": _whole(10),
    "p": _whole(1),
    "n_cut_points": (lambda value: _whole(1)[0](value) and value <= 9, "a whole number from 1 to 9"),
    "sparsity": _or(0, _or(1, _between(0, 1))),
    "correlation": _between(-1, 1),
    "shape": _between(0, math.inf),
    "scale": _between(0, math.inf),
    "censoring": _or(0, _between(0, 1)),
    "max_epochs": _whole(1),
    "folds": _whole(2),
    "validation": _between(0, 1),
    "batch_size": _or(None, _whole(1)),
    "metric": _one_of(Metric),
    "gamma_factors": (
        lambda value: isinstance(value, list) and len(value) > 0 and all(map(_between(0, math.inf)[0], value)),
        "a list of numbers above 0",
    ),
    "periods": (
        lambda value: _whole(2)[0](value) if np.ndim(value) == 0 else all(map(_between(0, math.inf)[0], value)),
        "a number of periods, 2 or more, or a list of the times between them, such as [730,1825]",
    ),
    "imputations": _or(0, _whole(2)),
    "labels": _or(None, (lambda value: isinstance(value, Mapping), "a name for each column, as in {crp:CRP}")),
    "time_unit": _or(None, (lambda value: isinstance(value, str), "a word such as days, months or years")),
    "n_knots": _or(None, (lambda value: _whole(3)[0](value) and value <= 7, "a whole number from 3 to 7")),
    "groups": (lambda value: _whole(2)[0](value) and value <= 3, "2 or 3"),
    "time_varying": _FLAG,
    "warm_start": _FLAG,
    "overwrite": _FLAG,
    "report": _FLAG,
    "card_only": _FLAG,
    "scheme": _one_of(Scheme),
}


def check_settings(**settings: Any) -> None:
    """Settings with no rule here are checked where they are used."""
    for name, value in settings.items():
        if name in _RULES and not _RULES[name][0](value):
            raise InputError(f"{name} is {value!r}; use {_RULES[name][1]}.")
