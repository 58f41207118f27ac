"""Leaks in many forms are found, and honest columns are left alone."""

import numpy as np
import pandas as pd
import pytest

from binacox_torch.data.checks.missing_codes import missing_codes
from binacox_torch.data.checks.suspicions import find_suspicions, suspicions
from binacox_torch.data.encoding import Encoding
from binacox_torch.data.outcome import Outcome

RNG = np.random.default_rng(0)
N = 300
DEATH = np.ceil(RNG.exponential(1200, N))
TIME = np.minimum(DEATH, RNG.integers(100, 3000, N))
EVENT = TIME == DEATH
RELAPSE = np.minimum(np.ceil(RNG.exponential(2000, N)), TIME)
RELAPSED = RELAPSE < TIME
LUCK = RNG.random(N)


def encoded(columns):
    frame = pd.DataFrame(columns)
    encoding = Encoding.learn(frame, [])
    return encoding.apply(frame, []), encoding


def judged(columns, time=TIME, event=EVENT):
    return {found.column: found.evidence.sure for found in find_suspicions(*encoded(columns), Outcome(time, event))}


@pytest.mark.parametrize(
    "other",
    [
        RELAPSE,
        RELAPSE // 30,
        np.round(RELAPSE / 30.4, 1),
        np.ceil(RELAPSE / 7),
        np.round(RELAPSE / 365.25),
        3.7 * RELAPSE,
        np.where(RELAPSED, RELAPSE, np.nan),
        np.where(RELAPSED, RELAPSE, 9999),
    ],
)
def test_another_time_with_its_status(other):
    assert judged({"s": np.where(RELAPSED, "yes", "no"), "honest": LUCK, "t": other}) == {"s": True, "t": True}


@pytest.mark.parametrize(
    ("column", "sure"),
    [
        (np.log(TIME), True),
        (TIME > 1000, True),
        (np.where(EVENT, TIME, 0), True),
        (np.where(EVENT & (LUCK < 0.8), "heart", None), True),
        (np.where(~EVENT & (LUCK < 0.9), LUCK, np.nan), True),
        (np.where(EVENT, 1 + LUCK // 0.3, 0), True),
        (np.arange(N) * 2, True),
        (EVENT & (LUCK < 0.7), False),
        (np.where(EVENT & (TIME < 100), "morgue", np.where(LUCK < 0.5, "home", "ward")), False),
    ],
)
def test_sure_and_doubtful(column, sure):
    assert judged({"honest": LUCK, "x": column}) == {"x": sure}


@pytest.mark.parametrize(
    "column",
    [
        np.where(RELAPSED, RELAPSE, np.nan),
        np.where(RELAPSED, RELAPSE / 30.4, np.nan),
        RELAPSE,
        TIME,
        np.log(TIME),
        1.0 * (TIME > 1000),
        1.0 * EVENT,
        1000.0 + np.arange(N),
    ],
)
@pytest.mark.parametrize("stale", [1, 3])
def test_a_few_stale_cells_turn_no_guard_off(column, stale):
    filled = np.flatnonzero(~np.isnan(column))
    column = column.copy()
    column[filled[np.argsort(column[filled])[:stale]]] = np.nanmax(column)
    assert judged({"honest": LUCK, "x": column}) == {"x": True}


def test_a_value_that_a_row_must_live_to_get():
    assert judged({"transplanted": (TIME > 250) & (LUCK < 0.5)}) == {"transplanted": False}
    assert judged({"best": np.array(["CR", "PR", "SD", "PD"])[(4 * LUCK).astype(int)]}) == {"best": False}
    protected = LUCK < 0.5
    assert judged({"x": protected}, np.where(protected, 8 * DEATH, DEATH), np.ones(N, bool)) == {}


def test_the_time_of_death_when_relapse_is_the_outcome():
    assert judged({"x": TIME}, RELAPSE, RELAPSED) == {"x": True}


def test_a_leak_among_many_columns_is_worded_for_python():
    values = np.random.default_rng(1).normal(size=(N, 3000)).astype(np.float32)
    values[:, 1000] = RELAPSE / 30
    values[~EVENT, 2000] = np.nan
    values[:9, 2500] = -999
    notes = suspicions(values, Encoding([f"g{j}" for j in range(3000)], {}), Outcome(TIME, EVENT))
    assert [note.split("'")[1] for note in notes] == ["g1000", "g2000", "g2500"]
    assert all(note.startswith("Warning: ") and "data." not in note for note in notes)


def test_repeated_patients_until_they_are_clusters():
    rows = np.repeat(np.arange(N), 2)
    columns = encoded({"visit": np.tile([1, 2], N), "who": 7 * rows})
    (note,) = suspicions(*columns, Outcome(TIME[rows], EVENT[rows]))
    assert "'who' looks like a mark of repeated patients" in note
    assert suspicions(*columns, Outcome(TIME[rows], EVENT[rows], cluster=rows)) == []


def test_strong_honest_predictors_are_never_sure_and_seldom_doubted():
    rng = np.random.default_rng(2)
    doubted = 0
    for n in [20, 40, 100, 400] * 25:
        entry = rng.uniform(0, 10, n)
        X = {"stage": rng.integers(1, 5, n), "mutation": rng.random(n) < 0.06, "z": rng.normal(size=n)}
        X |= {"year": 2000 + entry // 1, "day": np.round(365 * entry), "late": np.where(entry > 8, X["z"], np.nan)}
        death = rng.exponential(rng.choice([5, 50]), n) / np.exp(2 * (X["stage"] == 4) + 2.5 * X["mutation"] + X["z"])
        time = np.ceil(np.minimum(death, 10.5 - entry) * rng.choice([12, 365]))
        found = judged(X, time, death < 10.5 - entry)
        assert not any(found.values())
        doubted += bool(found)
    assert doubted <= 2


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(40), 99], [99]),
        ([*range(40), 998, 999], [998, 999]),
        ([*range(30, 86), *[99] * 9], [99]),
        ([1, 2, 3, 9, 9, 9], [9]),
        ([-2.5, 0.1, 1.7, -999], [-999]),
        ([*range(30, 97), 99], []),
        ([*range(10)], []),
        ([-1, -1, -1, 0, 1], []),
        ([*range(40), *range(95, 100)], [95, 96, 97, 98, 99]),
        ([*range(98), 988, 990, 995], [988, 990, 995]),
        ([1, 2, 7, 7, 9, 9], [7, 9]),
        ([*range(40), *[999] * 12, 1400], [999]),
        ([*range(4, 12), *[-1, -3] * 6], [-3, -1]),
        ([*[0, 1, 2, 5] * 9, *[-7, -8, -9] * 6], [-9, -8, -7]),
        ([0.5, 1.5, 2.2, *[-1] * 8], [-1]),
        ([*[0, 1] * 40, *[-1, -3] * 6], [-3, -1]),
        ([*[0, 1, 2] * 40, *[-121, -818] * 6], [-818, -121]),
        ([*range(18, 45), -1, -3], [-3, -1]),
        ([*[1, 2, 3, 4, 5] * 9, *[8, 9] * 3], [8, 9]),
        ([*range(7), 9], []),
        ([-2, -1, 0, 1] * 20, []),
        ([*range(-3, 13)] * 9, []),
        ([*range(-4, 13, 2)] * 9, []),
        ([-3, -2, -1, 1, 2, 3] * 9, []),
        ([0, *range(90, 100)], []),
    ],
)
def test_codes_for_missing(values, codes):
    assert missing_codes(np.array(values, dtype=float)) == codes
