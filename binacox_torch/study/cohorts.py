"""The real cohorts of the experiments."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from ..data.cohort.reading import read_cohort
from ..data.encoding import Encoding
from ..errors import InputError


@lru_cache(maxsize=1)
def load_cohort(name: str, folder: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All-numeric features, which the peers need, and the outcome."""
    X, y = load_columns(name, folder)
    encoding = Encoding.learn(X, [])
    return pd.DataFrame(np.array(encoding.apply(X, [])), columns=encoding.names), y


@lru_cache(maxsize=1)
def load_columns(name: str, folder: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns as they come and the outcome, from ``folder/name.csv.gz`` or else from the SurvSet package."""
    file = Path(folder or ".") / f"{name}.csv.gz"
    if folder is not None and file.exists():
        cohort = read_cohort(path=str(file), time="time", event="event", id="sample")
        X = cohort.X
        y = cohort.y
    else:
        try:
            from SurvSet.data import SurvLoader
        except ImportError:
            raise InputError('The public cohorts come from SurvSet. In the checkout: pip install ".[peers]"') from None
        loader = SurvLoader()
        if name not in set(loader.df_ds["ds"]):
            raise InputError(
                f"The cohort {name!r} is not in SurvSet. Set experiment.data_folder to a folder that holds "
                f"{file.name}, with the columns sample, time, event and then the features."
            )
        table = loader.load_dataset(name)["df"]
        X = table.drop(columns=["pid", "time", "event"])
        y = table[["time", "event"]]
    return X.reset_index(drop=True), y.astype({"event": bool}).reset_index(drop=True)
