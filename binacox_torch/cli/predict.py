"""binacox predict"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..analyses.benefit.sides import sides_of
from ..data.atomic import write_csv
from ..data.cohort.cohort import Cohort
from ..data.cohort.reading import read_rows
from ..data.encoding import Encoding
from ..errors import InputError
from ..estimator.binacox import fit_of
from ..model.batching import Scoring
from ..model.fit import Fit
from ..model.outcome import check_times
from ..model.scores import Scores
from ..model.treatment import SIDES
from ..torch.training.devices import resolve_device
from .common import Config, load_model, show_notes
from .new_cohort import read_aligned


def run(config: Config) -> None:
    out = Path(config["out"]).expanduser()
    if out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".tsv"):
        raise InputError(f"Predictions are written as CSV. Use out={out.with_suffix('.csv')}")
    if out.exists() and not config["overwrite"]:
        raise InputError(f"{out} exists. Add overwrite=true to replace it, or choose another out=.")
    scoring = Scoring(resolve_device(config.get("device"), None), config.get("batch_size"))
    model = load_model(config)
    fit = fit_of(model)
    cohort, aligned = read_aligned(fit, config, partial(_read, config["data"]))
    show_notes(cohort.notes)
    cohort = replace(cohort, X=aligned.X)
    X = cohort.X
    times = check_times(model.times if config["times"] is None else config["times"], fit.baselines["risk"].quartiles)
    parts = []
    if not aligned.card_only:
        risk = fit.scores(X, "risk", scoring)
        scores = {"log_risk": risk.log_risk, "points": fit.points.totals(fit.inputs.read(X), fit.inputs)}
        groups = pd.DataFrame(model.transform(X), columns=[f"group_{name}" for name in model.cut_points_])
        parts += [pd.DataFrame(scores), groups, _chances(risk, cohort, times)]
    if fit.card is not None:
        card = model.card_points(X), _chances(fit.scores(X, "card"), cohort, times)
        parts += [part.add_prefix("card_") for part in card]
    if parts[-1].isna().any(axis=None):
        show_notes(["Warning: chances are left empty at times past the training cohort's last follow-up."])
    if not aligned.card_only:
        parts.append(_benefit_sides(fit, X))
    write_csv(pd.concat([part.reset_index(drop=True) for part in parts], axis=1).set_axis(X.index), out)
    print(f"Predictions are in {out}")


def _read(data: Config, encoding: Encoding, may_lack: bool, cohort: str | None) -> Cohort:
    return read_rows(
        columns=encoding.columns,
        levels=encoding.levels,
        normalisation=encoding.normalisation,
        may_lack=may_lack,
        usual_cohort=cohort,
        **data,
    )


def _benefit_sides(fit: Fit, X: pd.DataFrame) -> pd.DataFrame:
    """For each marker that changes the benefit, the side of its cut-point; empty where the value is missing."""
    found = [] if fit.benefit is None else fit.benefit.markers.query("found")[["feature", "cut_point"]].to_numpy()
    names = np.array([*SIDES, ""])
    return pd.DataFrame(
        {f"benefit_{name}": names[sides_of(fit.inputs.encoding.column(X, name), cut)] for name, cut in found}
    )


def _chances(scores: Scores, cohort: Cohort, times: np.ndarray) -> pd.DataFrame:
    strata = cohort.y.get("strata")
    if scores.competing is not None:
        return pd.DataFrame(scores.incidence(times, strata), columns=[f"incidence_{time:g}" for time in times])
    survival = scores.survival(times, strata)
    return pd.DataFrame(survival, columns=[f"survival_{time:g}" for time in times])
