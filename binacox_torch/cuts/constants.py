"""The numbers that the search was tuned on. Its levels of significance all follow from ``alpha``."""

# The start
SHORTLIST = 50  # features a kind of evidence; each costs a histogram a round, and noise fills the ranks below

# The search
RIDGE = 1.0  # a standard normal prior on each jump, which keeps a refit with many jumps and few events steady
# Shares of the thresholds. At full height at once, weak true cuts would go before they had slid to their best places.
STAGES = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
MOST_RELAXED = 14.0  # the part of a threshold that rises in stages: about that of one feature at a level of 0.01
TRIED = 26  # positions along a feature at which new cuts are tried, before they slide to the best of all
STEADYING = 0.5  # events added to a group's count, so that one with next to nothing expected cannot decide the cuts

# The test. These are the most lenient levels, as shares of alpha; a data set has several features to err on.
FIRST_LEVEL = 0.2  # for a feature's first cut
LATER_LEVEL = 0.5  # for a further one

# A crowded model, in which the best single set of cuts has fitted noise
FEWEST_CUTS = 10  # with fewer, the search meets most of the sets that fit
EVENTS_PER_CUT = 20  # ten for a cut's size and ten for its position, by the usual rule for a Cox model
SWEEPS = 300  # of the Gibbs sampler, of which the first fifth is dropped; a share of them is then known to about 0.03

# The reported model
FAINT_SCALE = 0.1  # on a term that few rows may carry, which turns the faint prior into one of standard deviation 3
LOOSE_ERROR = 3  # a log ratio this uncertain has no maximum, as when a group has no event
STEADYING_RIDGE = 0.25  # and then gets a normal prior of standard deviation 2, which allows ratios up to 50

# The regressions on the other columns
ROUNDS = 3  # scans for each; the later ones find columns that matter only beside the first ones
MOST_TERMS = 40  # which covers eight curved causes with room to spare
