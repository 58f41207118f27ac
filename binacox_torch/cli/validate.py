"""binacox validate"""

from functools import partial
from typing import Any

import pandas as pd

from ..data.cohort.cohort import Cohort
from ..data.cohort.reading import read_cohort
from ..data.encoding import Encoding
from ..data.formats.settings import DataKeys
from ..data.names import fold
from ..data.outcome import as_outcome
from ..data.wording import argument
from ..errors import InputError
from ..estimator.alignment import Aligned
from ..estimator.binacox import Binacox, fit_of
from ..estimator.validation import about_horizon
from ..model.fit import Fit
from ..report.run import Run
from .common import (
    Config,
    load_model,
    results,
    show_notes,
    with_faults,
    write_page,
    write_tables,
)
from .new_cohort import read_aligned
from .summary import show_summary


def run(config: Config) -> None:
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        model = load_model(config)
        cohort, aligned = _read_as_fitted(fit_of(model), config)
        cohort.notes.extend(_other_outcome(fit_of(model), DataKeys.from_keys(config["data"])))
        cohort.notes.extend(_mismatches(model, cohort.y))
        cohort = with_faults(cohort, {"rescale": "ranks" if aligned.is_rescaled else None})
        show_notes(cohort.notes)
        done = Run.of_saved(model, cohort, aligned, config.get("times"))
        show_notes(done.notes[len(cohort.notes) :])
        write_tables(folder, **done.tables())
        assert done.validation is not None
        metrics |= {"n": len(cohort.X), "held_out": done.validation.metrics.set_index("model").to_dict("index")}
        show_summary(done)
        print("These hold as stated only if the model was fitted without these rows.")
        if config.get("report", True):
            write_page(done, folder)


def _read_as_fitted(fit: Fit, config: Config) -> tuple[Cohort, Aligned]:
    """If no key names the outcome, and the default columns do not serve, the fit's keys go into the ``config``."""
    try:
        return read_aligned(fit, config, partial(_read, config["data"]))
    except InputError:
        given = DataKeys.from_keys(config["data"]).remembered
        if given != DataKeys().remembered or fit.data_keys in ({}, given):
            raise
    config["data"] |= {key: values if len(values) > 1 else values[0] for key, values in fit.data_keys.items()}
    show_notes([f"The outcome is read as in the fit: {_written(fit.data_keys)}."])
    return read_aligned(fit, config, partial(_read, config["data"]))


def _written(keys: dict[str, list[str]]) -> str:
    return " ".join(argument(key, values) for key, values in keys.items())


def _read(data: Config, encoding: Encoding, may_lack: bool, cohort: str | None) -> Cohort:
    return read_cohort(model=encoding, may_lack=may_lack, usual_cohort=cohort, **data)


def _mismatches(model: Binacox, y: pd.DataFrame) -> list[str]:
    fit = fit_of(model)
    notes = about_horizon(fit, as_outcome(y))
    design = (fit.summary.weighted, "weight", "weights"), (fit.summary.delayed_entry, "entry", "entry")
    for was_used, column, key in design:
        if was_used and column not in y:
            notes.append(f"Warning: the model was fitted with data.{key}, which is not given for these rows.")
    trained = fit.baselines["risk"].event_times
    if not trained.mean() / 5 <= y["time"][y["event"].astype(bool)].mean() <= 5 * trained.mean():
        notes.append("Warning: the event times are far from those of the training cohort. Check their unit.")
    return notes


def _other_outcome(fit: Fit, data: DataKeys) -> list[str]:
    """Another cohort may have other columns and codes. A column of the same name seldom has."""
    trained = fit.data_keys
    own = data.remembered
    if not trained or trained == own:
        return []
    notes = [f"The model was fitted with {_written(trained)}. Check that these rows' outcome means the same."]
    trained_codes, own_codes = (keys.get("event_value", ["1"]) for keys in (trained, own))
    if fold(trained["event"][0]) == fold(data.event) and set(trained_codes) != set(own_codes):
        notes.append(
            f"Warning: the model's events were other values of {data.event!r}. If the column is coded alike in these "
            f"rows, set {argument('event_value', trained_codes)}."
        )
    return notes
