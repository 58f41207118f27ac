"""What predict and validate share: another cohort's files, read for a saved model."""

from collections.abc import Callable
from dataclasses import replace

from ..data.cohort.cohort import Cohort
from ..data.counts import NotCounts
from ..data.encoding import AbsentColumns, Encoding
from ..data.formats.settings import DataKeys
from ..data.names import fold
from ..data.wording import argument, listed
from ..errors import InputError
from ..estimator.alignment import Aligned, Alignment
from ..model.fit import Fit
from .bags import with_bags_for
from .common import Config

Reader = Callable[[Encoding, bool, str | None], Cohort]  # of a model's columns, whether any may lack, and its cohort


def read_aligned(fit: Fit, config: Config, read: Reader) -> tuple[Cohort, Aligned]:
    """The cohort as it was read, with all the notes, and its table as the model takes it."""
    alignment = Alignment.of(config.get("rescale"), config.get("absent", "error"), config.get("card_only", False))
    data = DataKeys.from_keys(config["data"])
    _check_treatment(fit, data)
    try:
        cohort = _read(fit, alignment, read)
    except AbsentColumns as error:
        if fit.treatment is not None:
            fit.treatment.check_not_absent(error.columns)
        raise InputError(" ".join([str(error), *_cures(fit, alignment, set(error.columns))])) from None
    if not alignment.card_only:
        cohort = with_bags_for(fit, cohort, config)
    if fit.cohorts is not None and cohort.cohort_column is not None:
        column = fit.cohorts.column
        cohort = replace(cohort, X=cohort.X.rename(columns={cohort.cohort_column: column}), cohort_column=column)
    aligned = replace(alignment, cohort=cohort.cohort_column).apply(fit, cohort.X)
    cohort.notes.extend(aligned.notes)
    if "undetected" in fit.data_keys and not data.undetected:
        key = argument("undetected", fit.data_keys["undetected"])
        cohort.notes.append(f"Warning: the model was fitted with {key}. If these rows have such cells, add that key.")
    return cohort, aligned


def _check_treatment(fit: Fit, data: DataKeys) -> None:
    """A model knows its own treatment, so these keys may only repeat it."""
    treatment = fit.treatment
    if data.treatment is None:
        return
    if treatment is None:
        raise InputError("The model was fitted without data.treatment. Remove that key, or fit again with it.")
    same_control = data.control is None or treatment.is_control(data.control)
    if fold(data.treatment) != fold(treatment.column) or not same_control:
        raise InputError(
            f"The model compares {' with '.join(treatment.labels[::-1])}. Name and code the arms so in these rows too, "
            "and remove data.treatment and data.control."
        )


def _read(fit: Fit, alignment: Alignment, read: Reader) -> Cohort:
    encoding = alignment.encoding(fit)
    may_lack = alignment.absent == "missing"
    cohort = None if fit.cohorts is None else fit.cohorts.column
    try:
        return read(encoding, may_lack, cohort)
    except NotCounts as error:
        if not alignment.rescales_counts(fit):
            raise InputError(f"{error} For values from another platform, add rescale=ranks.") from None
        return read(encoding.as_read(), may_lack, cohort)


def _cures(fit: Fit, alignment: Alignment, absent: set[str]) -> list[str]:
    cures = []
    if len(absent) < len(alignment.encoding(fit).columns):
        cures.append(f"Or add absent=missing to score without {'it' if len(absent) == 1 else 'them'}.")
    if fit.card is not None and absent.isdisjoint(needed := fit.card.encoding.columns):
        cures.append(f"Or add card_only=true: the score card needs only {listed(needed)}.")
    return cures
