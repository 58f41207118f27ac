"""Who benefits, in plain words."""

import numpy as np
import pandas as pd

from ..analyses.evaluation.agreement import COMPATIBLE, CONFIRMED, CONTRADICTED, LEVEL, UNTESTED
from ..data.wording import counted, listed
from ..model.findings import HELD_OUT
from .benefit_tables import CORRECTED, PLAIN, arm_labels, by_side, position, was_chosen
from .names import Names
from .run import Run
from .tables import interval_text, p_text
from .wording import held_out_verdict, of_training

P_VALUES = "Both p allow for all the markers and cuts that were searched; the first takes in the trend too."


def about_choice(markers: pd.DataFrame) -> str:
    if not was_chosen(markers):
        return "The marker and its cut were fixed in advance, so nothing is corrected."
    if markers["position_low"].isna().any():
        return "* Corrected for the search. A fixed cut is corrected only for the choice among the markers."
    return "* Corrected for the search, which chose each cut-point where the sides differ most."


def effect(run: Run) -> str:
    """The sentence that a trial's results begin with."""
    parts = []
    for title, table in run.treatment_effects.items():
        row = table.iloc[0]
        rows = counted(row["n_control"] + row["n_treated"], "row")
        ratio = "unknown, since an arm has no event," if pd.isna(row["p"]) else _ratio(row, HELD_OUT)
        parts.append(f"{ratio} in {f'the {rows} {title}' if run.test else f'all {rows}'}")
    control, treated = arm_labels(run.fit, run.names)
    return f"The unadjusted {run.names.ratio} of {treated} against {control} is {', and '.join(parts)}."


def crossing(run: Run) -> str:
    """If the treatment's ratio changes. The curves cross if each leads by a standard error at some time."""
    assert run.fit.treatment is not None
    tests = run.hazards_of_judged
    p = np.nan if tests is None else tests["p"][tests["feature"] == run.fit.treatment.encoded].min()
    if not p < LEVEL:
        return ""
    control, treated = run.arms.curves.values()
    times = np.quantile(np.r_[control.times, treated.times], np.arange(1, 50) / 50, method="inverted_cdf")
    lead = (control.value_at(times) - treated.value_at(times)) / np.hypot(
        control.errors(times), treated.errors(times)
    ).clip(1e-9)
    average = f"({p_text(p)}), so each ratio below is an average. Quote the restricted means."
    if min(lead.max(), -lead.min()) < 1:
        return f"The treatment's ratio changes over follow-up {average}"
    first, last = sorted([lead.argmax(), lead.argmin()])
    met = times[first + np.argmax(lead[first : last + 1] * lead[first] <= 0)]
    early = "treated" if lead[first] > 0 else "controls"
    return (
        f"The arms' curves cross at about {run.names.when(met)}: the {early} fare better before that, and worse after. "
        f"The ratio changes {average}"
    )


def verdict(run: Run) -> str:
    table = run.model.benefit_table_
    assert table is not None
    found = table[table["found"]]
    if run.train is None:
        if found.empty:
            return "The model has no marker that changes the benefit, so there is none to confirm."
        return _confirmation(found["feature"], run.held_out_benefit)
    tested = len(set(map(run.names.column, table["feature"][table["p"].notna()])))
    if tested == 0:
        return "No marker could be tested for a change in the benefit."
    among = f"among {counted(tested, 'column')} {'tested' if run.model.markers is None else 'named in advance'}"
    among += ", covariates included" * any(name in run.fit.inputs.covariates for name in table["feature"])
    if run.model.markers is None and (run.model.n_searched or 0) > tested:
        among += f", and allowing for a search of {run.model.n_searched:,}"
    if found.empty:
        text = (
            f"No marker is shown to change the benefit, {among} (least p: {table['p'].min():.2g}). The overall "
            "ratio is the best estimate for every subgroup, though a trial can miss a real difference."
        )
    else:
        text = f"The benefit differs with {listed(map(run.names.feature, found['feature']))}, {among}."
    return of_training(run, text)


def _confirmation(found: pd.Series, held_out: pd.DataFrame) -> str:
    """What new rows say of the markers that were ``found``. One that they cannot test is not refuted."""
    verdicts = found.map(held_out.set_index("feature")["verdict"]).fillna(UNTESTED)
    verbs = {
        CONFIRMED: "confirm that",
        COMPATIBLE: "are too imprecise to confirm or contradict that",
        CONTRADICTED: "contradict that",
        UNTESTED: "cannot test whether",
    }
    return " ".join(
        f"These rows {verb} the benefit differs with {listed(found[verdicts == verdict])}."
        for verdict, verb in verbs.items()
        if (verdicts == verdict).any()
    )


def findings(run: Run, most: int = 5) -> list[str]:
    """A few sentences for each of the best markers that were found."""
    table = run.model.benefit_table_
    assert table is not None
    texts = []
    for k in table.index[table["found"]][:most]:
        marker = table.loc[k]
        sides = [
            f"{_ratio(side, CORRECTED)} with {side['label']}"
            for _, side in by_side(table.loc[[k]], run.names).iterrows()
        ]
        text = of_training(run, f"The treatment's ratio is {' and '.join(sides)}; p = {marker['p']:.2g}.")
        if marker["position_low"] < marker["position_high"]:
            gradual = " A gradual change fits as well, so claim no threshold."
            text += gradual if marker["line_fits_as_well"] else f" The change lies at {position(marker)} (95%)."
        texts.append(
            text if run.validation is None else f"{text} {_held_out(run.held_out_benefit.loc[[k]], run.names)}"
        )
    return texts


def cautions(run: Run) -> list[str]:
    table = run.model.benefit_table_
    assert table is not None
    found = table["feature"][table["found"]]
    texts = []
    if len(found) and run.validation is None:
        texts.append(
            "A marker of benefit from one trial is a hypothesis, and many fail in the next. Confirm it in another "
            "trial before it decides whom to treat."
        )
    if both := [name for name in found if name in run.model.cut_points_]:
        text = (
            f"The effect of {listed(both)} on survival differs between the arms, so its ratio among the cut-points is "
            "an average. It need not be prognostic without the treatment."
        )
        texts.append(of_training(run, text))
    return texts


def about_absolute(run: Run) -> str:
    text = "Risks and restricted means are observed, without adjustment. A positive benefit favours the treated."
    if run.fit.competing is None:
        return f"{text} The restricted mean is the mean time free of the event, up to the time given."
    return f"{text} Risks are cumulative incidences, and the restricted mean is the time less what this event takes."


def methods(run: Run) -> str:
    fit = run.fit
    assert fit.treatment is not None
    table = run.model.benefit_table_
    assert table is not None
    named = "" if run.model.markers is None else ", named in advance"
    prognosis = "the covariates" if fit.summary.cv_c_index is None else "an out-of-sample prognostic score"
    prognosis += ", lines and parabolas in the columns' normal scores (by forward selection),"
    tested = table.dropna(subset="p")
    columns = counted(len(set(map(run.names.source, tested["feature"]))), "column")
    fixed = run.names.cuts(tested[tested["position_low"].isna()])
    text = (
        f"Interactions with the treatment ({' against '.join(fit.treatment.labels[::-1])}) were sought in "
        f"{columns}{named}. Each cut had a score test in a Cox model on {prognosis} and the "
        "treatment, whose ratio could change over follow-up. A test used the larger of its model and sandwich "
        "variances, and left out rows that lacked the marker."
    )
    text += f" Only a cut fixed in advance was tested for {listed(fixed)}." * bool(fixed)
    text += (
        " A trend in each marker's normal scores had such a test too. A marker's tests were combined by Andrews and "
        "Ploberger's exponential average, with half the weight on the trend. Its p-value allows for all markers by "
        "Šidák's rule, with their effective number set by random flips of the residuals' signs, and was judged at "
        f"{run.model.alpha:g}. The difference between the sides' log ratios was replaced by its empirical Bayes "
        "posterior, and each side's ratio and absolute benefit were moved by their regression on it."
    ) * was_chosen(tested)
    return text + " On held-out rows, each cut had that score test alone, with no correction." * (run.test is not None)


def _held_out(marker: pd.DataFrame, names: Names) -> str:
    row = marker.iloc[0]
    ratios = " and ".join(_ratio(side, PLAIN) for _, side in by_side(marker, names).iterrows())
    return held_out_verdict(row, f"{ratios}; p = {row['p']:.2g}")


def _ratio(row: pd.Series, columns: list[str]) -> str:
    return interval_text(row[columns].to_numpy(float), ".2f")
