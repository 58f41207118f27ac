"""Every number that was chosen for a default fit, with its reason. The settings are in ``defaults.py``.

Not here are tolerances and rules of convergence, guards against rounding, published constants, and factors of 2 or 3
that only size a loop or a list.
Code reads these as ``constants.NAME`` when it runs, so that ``experiment=ablation`` can halve and double each.
"""

# Cross-validation
GAMMA_RATIO = 0.9  # between neighbouring strengths, whose losses then differ by far less than their error
LEAST_GAMMA = 1e-3  # as a share of the greatest; folds saturate long before, unless they have very many rows
# From so many jumps on, the strengths to try past the best. With many, the loss is smooth and each strength is dear.
STRENGTHS_BY_JUMPS = {500: 1, 100: 2, 0: 5}

# What is adjusted for
KNOTS_BY_EVENTS = {1000: 7, 150: 5, 50: 4, 15: 3}  # about as Harrell advises
# Ranks differ from normal values by noise, which is worth no term: the first number, or the second over root n if less.
SPLINE_NOISE = (0.3, 3.0)
FAINT_SCALE = 0.1  # on a term that few rows may carry, which turns the faint prior into one of standard deviation 3

# The search
# The most lenient level of a first cut, over alpha: a fit has several features to err on. A finding's rivals pass it.
FIRST_LEVEL = 0.2
SHORTLIST = 50  # features that the search and the regressions look at closely; noise fills the ranks below
TRIED = 26  # positions along a feature at which new cuts are tried, before they slide to the best of all
SEARCH_RIDGE = 1.0  # a standard normal prior on each jump keeps a refit with many jumps and few events steady
COOLING = 3.0  # the power of a subsample's share that scales critical values in annealing; at 1, no weak cut enters
PATIENCE = 2  # tries in a row that gain nothing, of annealing or of the ramps' ridges; one can be bad luck

# The reported model
LOOSE_ERROR = 3.0  # a log ratio this uncertain has no maximum, as when a group has no event
LOOSE_SPAN = 10.0  # the same over a covariate's whole span, which takes in its outliers
STEADYING_RIDGE = 0.25  # either then gets a normal prior of standard deviation 2, which allows ratios up to 50
POSITION_COST = 6.0  # Akaike's penalty for the position of a change-point (Ninomiya), where a coefficient costs 2
THRESHOLD_LEAD = 4.0  # of steps over curves, in AIC; Burnham and Anderson's bound for considerably less support
# Of the uniform parts of the prior on z: from next to nothing to a million events, in steps that follow a short tail
PRIOR_REACHES = tuple(2 ** (k / 4) for k in range(-8, 37))

# Subsamples
SUBSAMPLE = 0.632  # of the rows: as many distinct ones as a bootstrap sample has
NEAR = 0.1  # two cuts count as the same with less than a decile of the rows between them
STAND_IN = 0.7  # a column with this rank correlation shares half of a feature's variance

# The risk score
BAGGED_GAMMA = 0.8  # averaging removes variance, so each subsample can afford a weaker penalty
BAGGING_CELLS = (150_000, 400_000)  # features in use times rows, over which that stops gaining and grows slow
RAMP_RIDGES = tuple(100 / 2**k for k in range(14))  # one over the prior variance of the log-risk: from none to extreme
RAMP_ROWS = 2000  # with more rows and features, a span of this many stands for all; its cube takes about a second
BLEND_SPREAD = 0.2  # of a blend weight's prior: a small cohort stays near the even blend, and a large one decides
CONVINCING = 3.0  # standard errors of C over 0.5; the usual 2 are too few, since the same scores set the blend

# The score card
CARD_SHORTLIST = 600  # features, far more than the best of a cluster of like genes needs
CARD_ROWS = 10_000  # a score has no noise, so more rows teach nothing
CARD_RIDGE = 25.0  # times the log of the columns for each place, over the rows: it favours genes that stand for many
CARD_BEND = 3.0  # a factor on that ridge for all but a straight line in the ranks, since bends carry over less well
CARD_STEPS = 3  # a column, on average, which a reader can still add up
CARD_QUANTILES = 20  # steps are tried 5% of the rows apart, as small as a default group
CARD_LEAST_GAIN = 1e-3  # of the score's variance, for a step to earn its line
CARD_POINTS = 100  # in all, so that rounding to whole points costs next to nothing
