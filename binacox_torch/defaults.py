"""Each default that Python and the command line share. The configs read them as ``${default:name}``."""

from typing import Final

N_CUTS = 50
TIES: Final = "breslow"
TOL = 1e-5
MAX_STEPS = 5000

SELECTION: Final = "refined"
ADJUSTMENT: Final = "spline"
N_FOLDS = 10
N_RESAMPLES = 50
ALPHA = 0.05
MIN_GROUP = 0.05
SUBDIVISIONS = 5
CARD_SIZE = 10
PERIODS = 3
SCREENING: Final = "binacox"  # of `screen`; a fit does not screen unless asked
N_SCREENED = 50
N_SPLITS = 20
TEST_SIZE = 0.3
SEED = 0

# The paper's simulation
SIMULATED_N = 1000
SIMULATED_P = 50
SIMULATED_CUT_POINTS = 2
SPARSITY = 0.2
CORRELATION = 0.5
SHAPE = 2.0
SCALE = 0.1
CENSORING = 0.3
