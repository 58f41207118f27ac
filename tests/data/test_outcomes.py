"""Clusters, competing events, and outcomes that contradict themselves."""

import pandas as pd
import pytest

from binacox_torch.data.cohort.reading import read_cohort
from binacox_torch.data.outcome import as_outcome
from binacox_torch.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "cohort.csv").write_text(text)
        return read_cohort(path=tmp_path / "cohort.csv", **keys)

    return read


def test_rows_of_a_cluster_stay_apart(read):
    text = "id,time,event,x\na,1,1,5\na,2,0,6\nA,3,1,7\nb,4,0,8\n"
    for keys in ({}, {"id": "id"}):
        cohort = read(text, cluster="id", **keys)
        assert list(cohort.X.columns) == ["x"]
        assert as_outcome(cohort.y).cluster.tolist() == ["a", "a", "A", "b"]
    with pytest.raises(InputError, match="cluster is missing"):
        as_outcome(pd.DataFrame({"time": [1, 2], "event": [1, 0], "cluster": [1, None]}))


def test_rows_that_enter_after_the_horizon_are_counted(read):
    cohort = read("start,time,event,x\n0,1,1,5\n0,4,0,6\n2,3,1,7\n1,5,1,9\n", entry="start", horizon=2)
    assert len(cohort.X) == 3
    assert "Left out 1 row whose entry is not before data.horizon." in cohort.notes


def test_competing_events_from_values_or_a_column(read):
    text = "time,status,ill,gone,x\n1,2,1,1,5\n2,1,0,1,6\n3,0,0,0,7\n"
    by_value = read(text, event="status", event_value=2, competing=1)
    by_column = read(text, event="ill", competing="gone")
    for cohort in (by_value, by_column):
        assert as_outcome(cohort.y).event.tolist() == [True, False, False]
        assert as_outcome(cohort.y).competing.tolist() == [False, True, False]
    assert "gone" not in by_column.X
    assert "data.competing" in " ".join(read(text, event="status", event_value=2).notes)
    with pytest.raises(InputError, match="both the event and a competing"):
        read(text, event="status", event_value=2, competing=[1, 2])
    with pytest.raises(InputError, match="neither a column"):
        read(text, event="status", event_value=2, competing=3)
    with pytest.raises(InputError, match="both the event and a competing"):
        as_outcome(pd.DataFrame({"time": [1], "event": [1], "competing": [True]}))
