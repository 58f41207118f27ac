import numpy as np
import pandas as pd
import pytest

from binacox_torch.data.outcome import as_outcome
from binacox_torch.errors import InputError


def frame(**columns):
    return pd.DataFrame({"time": [0, 2.5, 3], "event": [1, 0, 1]} | columns, index=["a", "b", "c"])


@pytest.mark.parametrize(
    "event",
    [
        [1.0, 0.0, 1.0],
        [True, False, True],
        ["TRUE", "false", "True"],
        ["Yes", " no", "y"],
        ["Dead", "Alive", "DECEASED"],
        ["1:DECEASED", "0:LIVING", "1:Recurred/Progressed"],
        ["1.0", "0", "1"],
        pd.Categorical(["dead", "alive", "dead"]),
        pd.array([True, False, True]),
    ],
)
def test_event_spellings(event):
    outcome = as_outcome(frame(event=event))
    assert outcome.event.dtype == bool
    assert outcome.event.tolist() == [True, False, True]
    assert outcome.time.tolist() == [0, 2.5, 3]
    assert outcome.weights is outcome.strata is outcome.entry is None


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"event": [1, 2, 1]}, r"'2' \(row 'b'\).*== 2.*data.event_value="),
        ({"event": [0, 1, 2]}, "row 'c'"),
        ({"event": ["1:LIVING", "0:DECEASED", "1:LIVING"]}, "not certain"),
        ({"event": [1, None, 0]}, "event is missing.*row 'b'"),
        ({"time": [1, np.nan, 2]}, "time is missing.*row 'b'"),
        ({"time": [1, 2, -1]}, "time is negative.*row 'c'"),
        ({"time": [np.inf, 2, 1]}, "time is infinite.*row 'a'"),
        ({"time": ["1", "2o", "3"]}, "'2o' in column 'time', row 'b'"),
        ({"weight": [1, -1, 1]}, "weight is negative.*row 'b'"),
        ({"strata": ["x", "NA", "y"]}, "stratum is missing.*row 'b'"),
        ({"time": [1, 2, 3], "entry": [0, 2, 1]}, "not before.*row 'b'"),
    ],
)
def test_mistakes_name_the_row(columns, message):
    with pytest.raises(InputError, match=message):
        as_outcome(frame(**columns))


def test_optional_columns():
    time = pd.to_timedelta([24, 36, 72], unit="h")
    outcome = as_outcome(frame(time=time, weight=[0, 1, 2], strata=["u", "v ", "v"], entry=[0, 1, 2], other="x"))
    assert outcome.time.tolist() == [1, 1.5, 3]
    assert outcome.weights.tolist() == outcome.entry.tolist() == [0, 1, 2]
    assert outcome.strata.tolist() == ["u", "v", "v"]
    assert as_outcome(frame(strata=[3, 1, 3])).strata.tolist() == [3, 1, 3]


def test_structured_array_with_any_names_and_no_event():
    outcome = as_outcome(np.array([(4, False), (5, False)], dtype=[("days", "i4"), ("dead", "?")]))
    assert outcome.time.dtype == np.float64
    assert outcome.time.tolist() == [4, 5]
    assert not outcome.event.any()


def test_other_shapes_are_refused():
    with pytest.raises(InputError, match="DataFrame"):
        as_outcome(np.ones((3, 2)))
    with pytest.raises(InputError, match="Did you mean 'Time'"):
        as_outcome(frame().rename(columns={"time": "Time"}))
