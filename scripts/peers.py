"""tick and Coxnet on the problem that binacox_torch solves, for the benchmarks."""

import warnings

import numpy as np
import scipy.sparse

with warnings.catch_warnings(action="ignore"):
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv
    from tick.survival import CoxRegression


class Tick:
    """The authors' engine, on a sparse one-hot matrix that is built before any clock starts."""

    def __init__(self, bins, n_bins, y):
        self.n_bins = n_bins
        self.starts = np.cumsum(n_bins) - n_bins
        n, p = bins.shape
        columns = (bins + self.starts.astype(np.int32)).ravel()
        self.one_hot = scipy.sparse.csr_matrix((np.ones(n * p), columns, np.arange(n + 1) * p), (n, n_bins.sum()))
        self.time = y["time"].to_numpy()
        self.event = y["event"].to_numpy().astype(np.ushort)

    def fit(self, gamma, step, n_steps):
        """The objective after so many accelerated steps of a fixed size, as tick computes it, on our scale."""
        model = CoxRegression(
            penalty="binarsity",
            C=self.event.mean() / gamma,  # tick divides the loss by the events
            tol=0,
            max_iter=n_steps,
            step=step,
            record_every=n_steps,
            blocks_start=self.starts,
            blocks_length=self.n_bins,
        )
        model._solver_obj.linesearch = False  # its line search stalls far from the optimum
        model.fit(self.one_hot, self.time, self.event)
        return self.event.mean() * model._solver_obj.get_history("obj")[-1]


class Coxnet:
    """scikit-survival's Cox lasso, on indicators that are built before any clock starts."""

    def __init__(self, bins, n_cuts, y):
        self.shape = bins.shape[1], n_cuts
        self.indicators = np.asfortranarray((bins[:, :, None] > np.arange(n_cuts)).reshape(len(bins), -1), float)
        self.y = Surv.from_arrays(y["event"], y["time"])

    def path(self, gammas, tol):
        """The ``(p, width)`` bin weights at each strength that it reaches."""
        model = CoxnetSurvivalAnalysis(alphas=gammas, l1_ratio=1.0, tol=tol).fit(self.indicators, self.y)
        return [np.pad(jumps.reshape(self.shape).cumsum(1), ((0, 0), (1, 0))) for jumps in model.coef_.T]
