"""The table of ``screen(X, y, "cut")``, for any outcome of one binned matrix."""

from dataclasses import replace
from hashlib import blake2b

import numpy as np
import pandas as pd

from .. import __version__
from ..analyses.cohorts.across import across_cohorts
from ..analyses.cohorts.markers import in_each_cohort
from ..analyses.screening.cut_screen import screen_cuts
from ..analyses.screening.single_cuts import Blocks, best_cuts
from ..core.jumps import Jumps
from ..core.matrix import Matrix
from ..core.problem import Problem
from ..core.workers import Workers
from ..data.encoding import Encoding
from ..data.on_disk import StrPath
from ..data.outcome import Outcome
from ..data.wording import counted, listed
from ..errors import InputError
from ..method.inference.intervals import LIMITS
from ..method.inference.ratios import COUNTS
from ..method.inference.regression import sample_of
from ..model.findings import CONDITIONAL, CORRECTED
from ..model.inputs import Inputs, Table
from ..model.outcome import Survival
from .cautions import about_clusters
from .cohort import BinnedCohort
from .settings import Settings


class CutScreen:
    """It keeps a byte for each cell of ``X``, and the covariates. ``y`` is any one outcome, for the checks of ``X``."""

    def __init__(self, X: Table | StrPath, y: Survival, settings: Settings) -> None:
        cohort = BinnedCohort.prepare(X, y, replace(settings, adjustment="linear"))
        self.settings = settings
        self._cohorts = cohort.outcome.cohort
        self.features = cohort.inputs.features
        self._edges = cohort.binning.edges.numpy()
        self._blocks = Blocks(cohort.problem.design)
        names = cohort.inputs.covariates
        q = len(names)
        self._inputs = Inputs(Encoding(names, {}), [], list(range(q)), [0.0] * q, [1.0] * q)
        self._covariates = Matrix.of(np.where(cohort.rows.absent, np.nan, cohort.rows.terms).T)
        self._rows = self._inputs.split(self._covariates)
        self._terms = {0: self._rows.terms}  # by the number of knots

    def digest(self) -> bytes:
        """Of all that a table depends on, but for its outcome."""
        settings = self.settings
        chosen = settings.ties, settings.adjustment, settings.min_group, settings.n_searched
        digest = blake2b(repr((__version__, chosen, self.features)).encode())
        digest.update(b"" if self._cohorts is None else self._cohorts.tobytes())
        design = self._blocks.design
        marks = design.marks
        sums = design.sums(marks), design.gap_sums(design.tensor(marks))
        for array in (*(own.cpu().numpy() for own in sums), design.has_gaps, self._edges, self._covariates[:, :]):
            digest.update(np.ascontiguousarray(array).data)
        return digest.digest()

    def adjustable(self, outcome: Outcome, *, is_one_of_many: bool = False) -> tuple[Outcome, list[str]]:
        """The outcome in the rows that have all covariates, with warnings.

        In any other row, every feature that follows the missing covariate would predict survival in its place.
        The warning of one of many has no counts, so that the outcomes can share it.
        """
        outcome = outcome.in_cohorts(self._cohorts)
        is_counted = outcome.case_weights > 0
        notes = []
        absent = self._rows.absent & is_counted
        lacking = absent.any(0)
        if lacking.any():
            names = listed(name for name, rows in zip(self._inputs.covariates, absent, strict=True) if rows.any())
            if not (outcome.event & is_counted & ~lacking).any():
                raise InputError(f"Each row with an event lacks one of the covariates {names}. Adjust for fewer.")
            left_out = "some rows" if is_one_of_many else f"{lacking.sum():,} of {counted(is_counted.sum(), 'row')}"
            notes.append(f"Warning: the screen left out {left_out}, for lack of a value of {names}.")
            outcome = replace(outcome, weights=outcome.case_weights * ~lacking)
        self.settings.least_rows(int(np.count_nonzero(outcome.case_weights)))  # refuses too few, before any work
        return outcome, about_clusters(outcome) + notes

    def table(self, outcome: Outcome, workers: Workers) -> pd.DataFrame:
        """A row for each feature, by ``p``. Those with no cut to test come last, with empty cells."""
        settings = self.settings
        sample = sample_of(outcome, settings.ties)
        problem = Problem.of_terms(self._terms_for(sample.n_events), sample)
        min_rows = settings.least_rows(int(np.count_nonzero(sample.weights)))
        cuts = best_cuts(self._blocks, problem, outcome.strata, min_rows, workers)
        p, q, corrected = screen_cuts(cuts, settings.searched(1))
        raw = cuts.size[:, None] + cuts.error[:, None] * LIMITS
        columns = {
            "statistic": cuts.z,
            "cut_point": self._edges[cuts.feature, cuts.edge],
            **dict(zip(COUNTS, cuts.counts.T, strict=True)),
            **dict(zip(CONDITIONAL, np.exp(raw).T, strict=True)),
            **dict(zip(CORRECTED, np.exp(corrected).T, strict=True)),
            "p": p,
            "q": q,
        }
        names = self.features
        table = pd.DataFrame(columns, cuts.feature)
        if cohorts := list(outcome.rows_by_cohort()):
            chosen = Jumps.of(cuts.feature, cuts.edge)
            logs, variances = in_each_cohort(
                self._blocks.design, chosen, problem.terms, outcome, settings.ties, workers
            )
            table["cohorts"] = pd.array(np.isfinite(logs).sum(1), "Int64")
            table = table.join(across_cohorts(table, logs, variances, cohorts, np.sign(cuts.size)))
        table = table.reindex(range(len(names))).astype(dict.fromkeys(COUNTS, "Int64"))
        table.insert(0, "feature", names)
        table = table.iloc[np.lexsort((-table["statistic"].abs(), table["p"]))].reset_index(drop=True)
        table.insert(0, "rank", range(1, len(names) + 1))
        return table

    def _terms_for(self, events: int) -> np.ndarray:
        n_knots = self._inputs.n_knots(self._rows, events) if self.settings.adjustment == "spline" else 0
        if n_knots not in self._terms:
            self._terms[n_knots] = self._inputs.with_splines(self._rows, events).split(self._covariates).terms
        return self._terms[n_knots]
