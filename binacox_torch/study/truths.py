"""Real cohorts' columns, with outcomes simulated from a truth that is drawn at random.

The columns keep their skew, ties, gaps and correlations. Each family adds one temptation to the random causes. No
additive Cox model in the columns describes those that are ``MISSPECIFIED``.
"""

from collections.abc import Callable
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from .cohorts import load_columns

PROPORTIONAL = ("plain", "composite", "centres", "gaps", "few events", "weak effects", "pathway")
MISSPECIFIED = ("fading", "crossing", "frailty", "cured", "heaped", "measured with error", "pairs")
FAMILIES = (*PROPORTIONAL, *MISSPECIFIED)
_ROWS = (300, 1200)
_WIDTHS = (30, 300, 2000)  # of a gene cohort, which has more columns than the least of these
_FEWEST_VALUES = 10  # of a measurement; a column with fewer has an effect for each value
_NEW_ROWS = 8000  # on which a reported cut's true ratio is found

_CURVES: dict[str, Callable[[np.ndarray, np.ndarray, float], np.ndarray]] = {  # of values, normal scores and a place
    "line": lambda values, scores, place: scores,
    "raw line": lambda values, scores, place: values.clip(*np.quantile(values, [0.01, 0.99])),
    "parabola": lambda values, scores, place: (scores - place) ** 2,
    "hinge": lambda values, scores, place: np.maximum(scores - place, 0),
    "step": lambda values, scores, place: 1.0 * (scores > place),
}
_CHANCES = (0.2, 0.13, 0.2, 0.13, 0.34)  # a third of the measurements that matter have a step


class Truth(NamedTuple):
    X: pd.DataFrame
    y: pd.DataFrame
    shapes: dict[str, str]  # of each column that has an effect
    decoys: list[str]  # the columns that the family made to look like causes
    new_X: pd.DataFrame  # all the cohort's rows, several times over
    new_y: pd.DataFrame


def truth_of(cohort: str, folder: str | None, family: str, seed: int) -> Truth:
    """The same for every experiment that asks for it."""
    rng = np.random.default_rng([seed, crc32(f"{cohort} {family}".encode())])
    return draw_truth(load_columns(cohort, folder)[0], family, rng)


def has_genes(columns: pd.DataFrame) -> bool:
    return columns.shape[1] > 2 * _WIDTHS[0]


def draw_truth(columns: pd.DataFrame, family: str, rng: np.random.Generator) -> Truth:
    """Between 1 and 8 causes, each with an effect whose standard deviation is 0.15 to 0.5 on the log-hazard."""
    X = _some_columns(columns, rng)
    n = min(len(X), int(rng.integers(*_ROWS)))
    measured = [name for name in X if _is_measurement(X[name])]
    event_share = rng.uniform(0.25, 0.85)
    if family == "few events":
        cause = rng.choice(measured)
        shapes = {cause: "step"}
        risk = rng.choice([-1, 1]) * rng.uniform(1.4, 2.4) * _curve(X[cause], "step", rng)
        event_share = rng.uniform(20, 40) / n
    elif family == "weak effects":
        shapes = dict.fromkeys(rng.permutation(measured)[:20], "line")
        risk = sum(rng.uniform(0.05, 0.2) * _effect(X[name], "line", rng) for name in shapes)
    elif family == "pathway":  # a tenth of the columns, which move together, each add a little
        cause = rng.choice(measured)
        scores = pd.DataFrame({name: _normal_scores(X[name]) for name in measured})
        nearest = scores.corrwith(scores[cause]).abs().nlargest(max(len(measured) // 10, 3)).index
        signs = np.sign(scores[nearest].corrwith(scores[cause]))
        risk = rng.uniform(0.3, 0.7) * _standardised((scores[nearest] @ signs).to_numpy())
        shapes = dict.fromkeys(nearest, "line")
    else:
        count = min(int(rng.integers(1, 9)), max(X.shape[1] // 2, 1))
        chances = np.where(X.columns.isin(measured), 3.0, 1.0)
        causes = rng.choice(X.columns, count, replace=False, p=chances / chances.sum())
        shapes = {name: rng.choice(list(_CURVES), p=_CHANCES) if name in measured else "levels" for name in causes}
        if family == "heaped":  # so that any threshold is false
            shapes = {name: "line" if shape == "step" else shape for name, shape in shapes.items()}
        risk = sum(rng.uniform(0.15, 0.5) * _effect(X[name], shape, rng) for name, shape in shapes.items())
    inert = [name for name in measured if name not in shapes]
    decoys = []
    if family == "composite":
        closeness = rng.uniform(0.7, 0.9)
        X["composite"] = closeness * _standardised(risk) + np.sqrt(1 - closeness**2) * rng.standard_normal(len(X))
        decoys = ["composite"]
    elif family == "centres":
        risk = risk + _add_centres(X, inert, rng)
        shapes["centre"] = "levels"
        decoys = inert
    elif family == "gaps":
        decoys = inert[: max(len(inert) // 5, 1)]
        risk = risk + _add_gaps(X, decoys, [name for name in shapes if name in measured], rng)
    elif family == "heaped":
        X[measured] = X[measured].apply(_heaped, rng=rng)
    elif family == "measured with error":
        noisy = [name for name in shapes if name in measured]
        X[noisy] = X[noisy].apply(_with_error, rng=rng)
    elif family == "pairs" and len(inert) >= 2:
        shapes |= dict.fromkeys(inert[:2], str(rng.choice(["line", "step"])))
        first, second = (_effect(X[name], shapes[name], rng) for name in inert[:2])
        risk = risk + rng.uniform(0.3, 0.7) * _standardised(first * second)
    rows = rng.permutation(len(X))[:n]
    new_rows = np.resize(np.arange(len(X)), _NEW_ROWS)
    death = _deaths(risk[np.r_[rows, new_rows]], family, event_share, rng)
    y, new_y = _followed(death, event_share, n, rng)
    return Truth(_take(X, rows), y, shapes, decoys, _take(X, new_rows), new_y)


def _some_columns(columns: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Those that can be cut. Half the time a clinical cohort keeps only its numbers."""
    X = columns.iloc[:, rng.permutation(columns.shape[1])]
    if has_genes(X):
        X = X.iloc[:, : rng.choice(_WIDTHS)]
    elif rng.random() < 0.5:
        X = X.select_dtypes("number")
    is_varied = [X[name].count() - X[name].value_counts().max() >= 0.1 * len(X) for name in X]
    return X.loc[:, is_varied].reset_index(drop=True)


def _add_centres(X: pd.DataFrame, inert: list[str], rng: np.random.Generator) -> np.ndarray:
    """Centres that differ in hazard, and shift a third of the inert columns. Returns their log-risks."""
    count = int(rng.integers(3, 9))
    centre = rng.integers(count, size=len(X))
    X["centre"] = pd.Categorical([f"centre {k}" for k in centre])
    for name in inert[: max(len(inert) // 3, 1)]:
        X[name] = np.where(X[name].isna(), np.nan, _normal_scores(X[name]) + rng.standard_normal(count)[centre])
    return rng.uniform(0.2, 0.5) * _standardised(rng.standard_normal(count)[centre])


def _add_gaps(X: pd.DataFrame, decoys: list[str], causes: list[str], rng: np.random.Generator) -> np.ndarray:
    """Gaps at random in some causes and other columns, and in the decoys of frail rows. Returns frailty's log-risks."""
    is_frail = rng.random(len(X)) < rng.uniform(0.05, 0.3)
    for name in dict.fromkeys([*causes[: len(causes) // 2], *X.select_dtypes("number").columns[::3]]):
        X[name] = X[name].mask(rng.random(len(X)) < rng.uniform(0.02, 0.3))
    for name in decoys:
        X[name] = X[name].mask(rng.random(len(X)) < expit(6 * is_frail - 4))
    return rng.uniform(0.6, 1.4) * is_frail


def _effect(column: pd.Series, shape: str, rng: np.random.Generator) -> np.ndarray:
    """With unit variance, in either direction."""
    return rng.choice([-1, 1]) * _standardised(_curve(column, shape, rng))


def _curve(column: pd.Series, shape: str, rng: np.random.Generator) -> np.ndarray:
    """A missing value has the mean effect."""
    known = column.dropna()
    if shape == "levels":
        codes, levels = pd.factorize(known)
        curve = rng.standard_normal(len(levels))[codes]
    else:
        scores = _normal_scores(known)
        place = np.quantile(scores[scores < scores.max()], rng.uniform(0.15, 0.85))
        curve = _CURVES[shape](known.to_numpy(float), scores, place)
    return pd.Series(curve, known.index).reindex(column.index, fill_value=curve.mean()).to_numpy()


def _heaped(column: pd.Series, rng: np.random.Generator) -> pd.Series:
    """Half of the values are rounded, to multiples of about a standard deviation."""
    unit = rng.uniform(0.5, 1) * column.std()
    return column.astype(float).mask(rng.random(len(column)) < 0.5, unit * (column / unit).round())


def _with_error(column: pd.Series, rng: np.random.Generator) -> pd.Series:
    """Its normal scores, of whose variance 10 to 40% is noise."""
    share = rng.uniform(0.1, 0.4)
    noisy = np.sqrt(1 - share) * _normal_scores(column) + np.sqrt(share) * rng.standard_normal(len(column))
    return pd.Series(noisy, column.index).mask(column.isna())


def _deaths(log_risk: np.ndarray, family: str, event_share: float, rng: np.random.Generator) -> np.ndarray:
    """Weibull times. Effects that fade or cross do so after about half of the events that will be seen."""
    if family == "frailty":
        log_risk = log_risk + rng.uniform(0.5, 1.2) * rng.standard_normal(len(log_risk))
    death = rng.exponential(size=len(log_risk)) / np.exp(log_risk)
    if family in ("fading", "crossing"):
        change = np.quantile(death, event_share / 2)
        late = log_risk * (0.0 if family == "fading" else -0.5)
        death = np.where(death < change, death, change + (death - change) * np.exp(log_risk - late))
    elif family == "cured":  # most of those who will be censored
        is_cured = rng.random(len(death)) < 0.7 * (1 - event_share)
        death = np.where(is_cured, np.inf, death)
    return death ** rng.uniform(0.5, 1.5)


def _followed(
    death: np.ndarray, event_share: float, n: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The first ``n`` rows and the others. Uniform censoring leaves this share of the first with an event."""
    censoring = rng.uniform(0.2, 1, len(death))
    ratios = (death / censoring)[:n]
    censoring *= np.quantile(ratios.clip(max=ratios[np.isfinite(ratios)].max()), event_share)
    y = pd.DataFrame({"time": np.minimum(death, censoring), "event": death <= censoring})
    return y[:n], y[n:].reset_index(drop=True)


def _is_measurement(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.nunique() >= _FEWEST_VALUES


def _normal_scores(column: pd.Series) -> np.ndarray:
    return np.nan_to_num(ndtri((column.rank().to_numpy() - 0.5) / column.count()))


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() or 1.0)


def _take(X: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    return X.iloc[rows].reset_index(drop=True)
