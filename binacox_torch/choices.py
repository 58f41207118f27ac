"""The values that each string setting takes. Editors offer them, and the checks of the settings read them."""

from typing import Literal

Ties = Literal["breslow", "efron"]
Spacing = Literal["quantile", "uniform"]
Selection = Literal["refined", "paper"]
Adjustment = Literal["spline", "linear"]
Solver = Literal["newton", "proximal"]
Screening = Literal["binacox", "cox", "cindex"]
Scheme = Literal["splits", "folds"]
ModelName = Literal["risk", "points", "card"]
Absent = Literal["error", "missing"]
Metric = Literal["val_loss", "val_c_index"]
Side = Literal["below", "above"]
