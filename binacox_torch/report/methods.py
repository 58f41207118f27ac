"""The methods, as a paper would state them."""

from .. import constants
from ..data.outcome import as_outcome
from ..data.wording import counted
from ..method.inference.intervals import few_clusters
from . import benefit_wording, cohort_wording, effect_wording
from .network import network_methods
from .run import Run
from .tables import was_chosen

_PRESENT_METHOD = [0, 4]  # the first version whose search and tests this describes


def methods(run: Run) -> list[str]:
    """Three paragraphs, and one more for cohorts, a treatment or a network."""
    version = run.fit.versions["binacox_torch"]
    is_present = [int(part) for part in version.split(".")[:2]] >= _PRESENT_METHOD
    earlier = f"Cut-points were then chosen, tested and corrected as in the manual of binacox_torch {version}."
    versions = ", ".join(f"{name} {version}" for name, version in run.fit.versions.items())
    paragraphs = [
        [*_model(run), *(_search(run) if is_present else [earlier])],
        [*(_claims(run) if is_present else []), *effect_wording.methods(run)],
        [*_prediction(run), f"Software: {versions}; seed {run.model.random_state}."],
    ]
    cohorts = [] if run.across_cohorts is None else [cohort_wording.methods(run)]
    benefit = [] if run.fit.benefit is None else [benefit_wording.methods(run)]
    network = [] if run.fit.network is None else [network_methods(run.fit.network.training)]
    return [*(" ".join(own) for own in paragraphs if own), *cohorts, *benefit, *network]


def _model(run: Run) -> list[str]:
    model = run.model
    fit = run.fit
    bins = (
        f"at most {model.n_cuts + 1} {model.edges} bins" if isinstance(model.edges, str) else "bins, with given edges"
    )
    is_refined = model.selection == "refined"
    rule = "the partial likelihood" if is_refined else "the refitted model, with the one-standard-error rule"
    chosen = f"chosen by {model.n_folds}-fold cross-validation of {rule}" if model.gamma == "cv" else "set in advance"
    parts = [
        "Cut-points were sought with binacox (Bussy, Alaya, Jannot and Guilloux). Each feature was cut into "
        f"{bins}, which had weights in a Cox model with {model.ties.capitalize()}'s rule for ties and a "
        f"total-variation penalty. Its strength, {model.gamma_:.3g}, was {chosen}."
    ]
    if fit.inputs.covariates:
        curved = ", ".join(fit.inputs.covariates[k] for k in fit.inputs.splines)
        how = f"with a line and a restricted cubic spline in the ranks for {curved}" if curved else "as linear terms"
        parts.append(f"The model was adjusted without a penalty for {', '.join(fit.inputs.covariates)}, {how}.")
    if fit.baselines["risk"].stratified:
        parts.append("Each stratum had its own baseline hazard.")
    if fit.summary.weighted:
        parts.append("Rows had sampling weights, and tests and the ratios' intervals used the sandwich variance.")
    if run.train is not None and "cluster" in run.train.y:
        parts.append("Variances were robust to clusters, which stayed whole in folds and subsamples.")
    if fit.summary.delayed_entry:
        parts.append("Rows were at risk only after their entry times.")
    if fit.competing is not None:
        parts.append("The hazard was cause-specific: a competing event censored its row.")
    if run.train is not None and run.test is not None:
        drawn = "as whole clusters" if "cluster" in run.test.y else "within events and censored rows"
        parts.append(f"{len(run.test.X)} rows, drawn at random {drawn}, were held out.")
    if run.train is not None and run.train.X.isna().any(axis=None):
        parts.append("A missing value counted as the median, with an indicator for each reported predictor's gaps.")
    if divisions := [*fit.inputs.categories, *(f"a missing {fit.inputs.sources[j]}" for j in fit.inputs.gaps)]:
        parts.append(
            "Categories and patterns of missing values were adjusted for if they passed a forward deviance test with "
            f"Bonferroni's correction: {', '.join(divisions)}."
        )
    if model.screening:
        parts.append(f"A univariate {model.screening} screen kept {model.n_screened} features, anew in each fold.")
    return parts


def _search(run: Run) -> list[str]:
    model = run.model
    if model.selection == "paper":
        return ["Adjacent jumps were merged into the largest, and not tested."]
    size = f"{100 * model.min_group:g}% of the rows" if model.min_group < 1 else f"{model.min_group:g} rows"
    among = "" if model.gamma == "cv" else " among the features that it used,"
    n_features = max(int((run.fit.binning.n_bins > 1).sum()), model.n_searched or 0)
    levels = " (a category's levels count singly)" * (len(set(run.fit.inputs.sources)) < len(run.fit.inputs.sources))
    return [
        f"Starting from that fit,{among} cut-points were added, moved and dropped, with annealing, to minimise the "
        f"deviance plus a critical value for each, in groups of at least {size}.",
        "The critical values were those of a likelihood-ratio test corrected for the positions tried (Siegmund's "
        f"approximation), at levels that allow for {counted(n_features, 'feature')}{levels} as in Benjamini and "
        f"Hochberg's procedure with alpha = {model.alpha:g}. Every reported cut-point passed its test.",
    ]


def _claims(run: Run) -> list[str]:
    model = run.model
    corrected = ", and were corrected for the search by empirical Bayes" if was_chosen(model.cut_point_table_) else ""
    parts = [
        "A feature was called independent if its cut-points, or a parabola in it, stayed significant beside forward "
        "regressions of the feature and of the outcome on the other columns."
    ]
    if model.selection == "refined":
        parts.append(
            "One that was not gave way to a column that predicted it, if that was then an independent finding."
        )
    parts += [
        "A cut-point of an independent feature was called a threshold if the steps beat lines, a bend and a spline by "
        "AIC, and it stayed significant beside the spline, given the search, at a false discovery rate of "
        f"{model.alpha:g}.",
        f"Hazard ratios come from one Cox model on all cut-points, without the penalty{corrected}.",
        "Proportional hazards were checked by Grambsch and Therneau's test, with Holm's correction.",
    ]
    if model.fixed_cuts_ is not None:
        parts.append("Each cut that was fixed in advance also had a Wald test, beside the covariates alone.")
    if model.n_resamples:
        again = "the fit and the search's descent" if model.selection == "refined" else "the fit"
        share = f"{constants.SUBSAMPLE:.0%}"
        parts.append(
            f"Frequencies come from repeating {again} on {model.n_resamples} subsamples of {share} of the rows."
        )
    return parts


def _prediction(run: Run) -> list[str]:
    model = run.model
    fit = run.fit
    parts = []
    is_replaced = fit.network is not None and not fit.network.training.warm_start
    if model.selection == "refined" and model.gamma == "cv" and not is_replaced:
        parts.append("The risk score blends the mean of refitted models with a ridge model on the ranks of the bins.")
    if fit.card is not None:
        parts.append(
            f"The score card imitates the risk score on the training rows: at most {model.card_size} columns were "
            "chosen by forward ridge regression on their ranks, and cut at round values by forward least squares. Its "
            "risk groups are about thirds of the training rows."
        )
    if run.aligned is not None and run.aligned.is_rescaled:
        parts.append(
            "In the validation cohort, the rescaled columns' values were replaced by the training quantiles at their "
            "ranks, without the outcome and with no refit."
        )
    if run.aligned is not None and run.aligned.n_absent:
        parts.append(f"The validation cohort lacked {counted(run.aligned.n_absent, 'column')}, scored as missing.")
    if run.test is None and run.risk_groups is not None:
        parts.append("Their observed curves are of groups of the same sizes, made by out-of-sample risk scores.")
    if fit.competing is None:
        parts.append("Observed curves are Kaplan-Meier estimates.")
    else:
        parts.append(
            "Observed curves are Aalen-Johansen estimates, and predicted chances are cumulative incidences from the "
            "cause-specific hazards of both events."
        )
        if not fit.summary.delayed_entry:
            parts.append(
                "Subdistribution ratios are from Fine and Gray's model on the same terms, with its sandwich variance."
            )
    parts.append("Median follow-up is by reverse Kaplan-Meier.")
    design = [name for key, name in (("weight", "weights"), ("cluster", "clusters")) if key in run.judged.y]
    parts.append(
        f"The log-log bands of curves{', and the intervals of C,' if run.test else ''} come from the infinitesimal "
        f"jackknife{', which allows for the ' + ' and '.join(design) if design else ''}."
    )
    if count := few_clusters(as_outcome(run.judged.y)):
        parts.append(
            f"With only {count} clusters, these{' and the held-out tests' if run.test else ''} use Student's t."
        )
    if run.test is not None:
        parts.append(
            "Uno's C and the Brier score are weighted against censoring, up to the 90th percentile of the held-out "
            "times. The calibration slope is the Cox coefficient of a model's log-risk on the held-out rows."
        )
    if run.validation is not None and run.model.cut_points_ and not run.card_only:
        parts.append("Each held-out log ratio was compared with the reported one by a z-test.")
    if run.validation is not None and run.validation.auc is not None:
        parts.append("The time-dependent AUC has cumulative cases and dynamic controls, weighted against censoring.")
    if run.validation is not None and run.validation.added_value is not None:
        parts.append(
            "The gain in C is over a Cox model of the covariates from the training rows. The likelihood ratio tests a "
            "model's log-risk beside the covariates, all fitted on the held-out rows."
        )
    return parts
