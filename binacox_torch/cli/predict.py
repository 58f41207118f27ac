"""binacox predict"""

from pathlib import Path

import numpy as np
import pandas as pd

from ..choices import ModelName
from ..data.wording import listed
from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..io.atomic import write_csv
from ..io.cohort import Cohort, read_rows
from ..io.features import AbsentColumns
from ..model.fit import Fit
from .bags import with_bags_for
from .common import Config, about_rows, load_model, show_notes


def run(config: Config) -> None:
    out = Path(config["out"]).expanduser()
    if out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".tsv"):
        raise InputError(f"Predictions are written as CSV. Use out={out.with_suffix('.csv')}")
    if out.exists() and not config["overwrite"]:
        raise InputError(f"{out} exists. Add overwrite=true to replace it, or choose another out=.")
    model = load_model(config)
    fit = fit_of(model)
    card_only = config.get("card_only", False)
    cohort = _read(fit, config["data"], card_only)
    cohort = cohort if card_only else with_bags_for(fit, cohort, config)
    X = cohort.X
    show_notes(cohort.notes + (fit.the_card.about_rows(X) if card_only else about_rows(model, X)))
    times = fit.baselines["risk"].quartiles if config["times"] is None else config["times"]
    parts = []
    if not card_only:
        scores = {"log_risk": model.predict(X), "points": fit.points.totals(fit.inputs.read(X), fit.inputs)}
        groups = pd.DataFrame(model.transform(X), columns=[f"group_{name}" for name in model.cut_points_])
        parts += [pd.DataFrame(scores), groups, _chances(model, cohort, times, "risk")]
    if fit.card is not None:
        parts += [part.add_prefix("card_") for part in (model.card_points(X), _chances(model, cohort, times, "card"))]
    if parts[-1].isna().any(axis=None):
        show_notes(["Warning: chances are left empty at times past the training cohort's last follow-up."])
    write_csv(pd.concat([part.reset_index(drop=True) for part in parts], axis=1).set_axis(X.index), out)
    print(f"Predictions are in {out}")


def _read(fit: Fit, data: Config, card_only: bool) -> Cohort:
    encoding = fit.the_card.encoding if card_only else fit.encoding
    try:
        return read_rows(columns=encoding.columns, levels=encoding.levels, **data)
    except AbsentColumns as error:
        if card_only or fit.card is None or set(error.columns) & set(fit.card.encoding.columns):
            raise
        needed = listed(fit.card.encoding.columns, 10)
        raise InputError(f"{error} Or add card_only=true: the score card needs only {needed}.") from None


def _chances(model: Binacox, cohort: Cohort, times: np.ndarray, which: ModelName) -> pd.DataFrame:
    competes = fit_of(model).competing is not None
    predict = model.predict_cumulative_incidence if competes else model.predict_survival_function
    chances = predict(cohort.X, times, model=which, strata=cohort.y.get("strata"))
    return chances.rename(columns=lambda time: f"{'incidence' if competes else 'survival'}_{time:g}")
