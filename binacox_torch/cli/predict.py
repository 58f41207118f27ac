"""binacox predict"""

from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..io.atomic import write_csv
from ..io.cohort import read_rows
from .common import Config, show_new_rows, show_notes


def run(config: Config) -> None:
    out = Path(config["out"]).expanduser()
    if out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".tsv"):
        raise InputError(f"Predictions are written as CSV. Use out={out.with_suffix('.csv')}")
    if out.exists() and not config["overwrite"]:
        raise InputError(f"{out} exists. Add overwrite=true to replace it, or choose another out=.")
    model = Binacox.load(config["model"]["path"])
    fit = fit_of(model)
    encoding = fit.inputs.encoding
    cohort = read_rows(columns=encoding.columns, levels=encoding.levels, **config["data"])
    show_new_rows(model, cohort)
    X = cohort.X
    times = config["times"]
    if times is None:
        times = np.unique(np.quantile(fit.baselines["risk"].event_times, [0.25, 0.5, 0.75], method="lower"))
    survival = model.predict_survival_function(X, times, strata=cohort.y.get("strata"))
    if survival.isna().any(axis=None):
        show_notes(["Warning: survival is left empty at times past the training cohort's last follow-up."])
    scores = {"log_risk": model.predict(X), "points": fit.points.totals(fit.inputs.read(X), fit.inputs)}
    groups = pd.DataFrame(model.transform(X), X.index, [f"group_{name}" for name in model.cut_points_])
    parts = [pd.DataFrame(scores, X.index), groups, survival.rename(columns="survival_{:g}".format)]
    write_csv(pd.concat([part.reset_index(drop=True) for part in parts], axis=1).set_axis(X.index), out)
    print(f"Predictions are in {out}")
