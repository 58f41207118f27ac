"""Choosing rows with data.where."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from binacox_torch.cli import main
from binacox_torch.data.cohort.reading import read_cohort, read_rows
from binacox_torch.errors import InputError

TEXT = """id,time,event,arm,âge,size,day
a,1,1,A,39,<=20,2020-01-05
b,2,0,a,40,20-50,2020-03-01
c,3,1,B,65.0,>50,2021-01-01
d,4,0,"C, high",66,<=20,
e,5,1,,,>50,2019-12-31
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "cohort.csv").write_text(TEXT, "utf-8")
    return tmp_path / "cohort.csv"


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"arm": "A"}, "ab"),
        ({"ARM": ["B", "C, high"]}, "cd"),
        ({"arm": None}, "e"),
        ({"arm": "!=A"}, "cde"),
        ({"âge": 65}, "c"),
        ({"âge": "40..65"}, "bc"),
        ({"âge": ["..39", "66.."]}, "ad"),
        ({"âge": {"min": 40, "max": 65}}, "bc"),
        ({"âge": [">39", "<66"], "event": 1}, "c"),
        ({"size": "<=20"}, "ad"),
        ({"day": "2020-01-01..2020-12-31"}, "ab"),
        ({"row": ["!=1", "!=4"]}, "bce"),
        ("{âge:>=40, arm:[B,'C, high']}", "cd"),
    ],
)
def test_conditions(path, where, kept):
    for cohort in (read_cohort(path=path, where=where), read_rows(columns=["âge"], levels={}, path=path, where=where)):
        assert "".join(cohort.X.index) == kept
        assert cohort.flow == [("read", 5), ("not chosen by data.where", 5 - len(kept))]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"arms": "A"}, "Did you mean 'arm'"),
        ({"arm": "Z"}, "No row of column 'arm' has the value 'Z'"),
        ({"âge": "100.."}, "No row of cohort.csv is left"),
        ({"arm": "1..2"}, "needs numbers"),
        ({"âge": ">1+1"}, "is not a number"),
        ("arm == 'A'", "cannot be read"),
        (["arm"], "Write a value, a list or a range"),
    ],
)
def test_mistakes(path, where, message):
    with pytest.raises(InputError, match=message):
        read_cohort(path=path, where=where)


@pytest.mark.parametrize(
    ("old", "new", "keys"),
    [("b,2,", "b,-2,", {}), ("b,2,", "b,inf,", {}), ("b,2,", "b,-2,", {"where": {"size": "!=>50"}})],
)
def test_the_offered_cure_works(path, old, new, keys):
    path.write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError) as error:
        read_cohort(path=path, **keys)
    offered = re.search(r'"data\.where=(.+)"', str(error.value))[1]
    assert "".join(read_cohort(path=path, where=offered).X.index) == ("ad" if keys else "acde")


@pytest.mark.parametrize("where", ["{arm:A,a.b:0..59}", "{arm:[A],a.b:{max:59}}", "{arm:!=é,a.b:<60}"])
def test_through_the_command(tmp_path, where):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time": rng.random(80), "event": 1, "x": rng.random(80), "arm": ["A", "é"] * 40})
    frame.assign(**{"a.b": np.arange(80) + 0.0 - np.arange(80) % 2}).to_csv(tmp_path / "c.csv", index=False)
    assert main(["screen", f"data.path={tmp_path / 'c.csv'}", f"data.where={where}", f"out={tmp_path / 'out'}"]) == 0
    assert json.loads((tmp_path / "out/metrics.json").read_text())["n"] == 30


def test_a_long_condition_is_not_repeated_in_full(path):
    notes = read_cohort(path=path, where={"id": [f"!=p{k}" for k in range(50)]}).notes
    assert any(note.endswith("'!=p5' and 44 more.") for note in notes)
