"""Limits, units, bands and the log of 0 keep their order, in a DataFrame and in a file alike."""

import numpy as np
import pandas as pd
import pytest

from binacox_torch import Binacox
from binacox_torch.data.cohort.reading import read_cohort
from binacox_torch.data.encoding import Encoding
from binacox_torch.errors import InputError

AGES = [f"{age} years" for age in range(70, 90)]


@pytest.fixture(params=["frame", "file"])
def read(request, tmp_path):
    def read(cells):
        X = pd.DataFrame({"x": cells})
        notes = []
        if request.param == "file":
            X.assign(time=range(1, len(X) + 1), event=1).to_csv(tmp_path / "x.csv", index=False)
            cohort = read_cohort(path=tmp_path / "x.csv", features="x")
            X, notes = cohort.X, cohort.notes
        encoding = Encoding.learn(X, notes)
        return encoding, encoding.apply(X, notes), " ".join(notes)

    return read


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["<0.01", "<0.01", "< 0.010", "0.01"], [0.009, 0.009, 0.009, 0.01]),
        (["<18", "18", "89", ">89"], [17.9, 18, 89, 89.1]),
        (["≤5", "6", "≥60", ">=60", "90 or older"], [5, 6, 60, 60, 90]),
        (["0", "1+", "2+", "3+"], [0, 1, 2, 3]),
        (["<1 year", *AGES, "90+ years"], [0.9, *range(70, 90), 90]),
        (["88", "89", "90+ years"], [88, 89, 90]),
        ([f"{k}%" for k in range(12)], list(range(12))),
        (["<LOD", "BLQ", "undetectable", "0.2"], [0, 0, 0, 0.2]),
        ([-np.inf, -3.5, 2], [-4.5, -3.5, 2]),
    ],
)
def test_numbers_in_their_order(read, cells, numbers):
    _, values, notes = read(cells)
    assert values[:, 0].tolist() == numbers
    assert "'x'" in notes


@pytest.mark.parametrize(
    "cells",
    [[*AGES, "6 months"], ["1", "2", "3a"], ["-1", "2", "<LOD"], [*map(str, range(20)), "3-4"], ["1", "2", ">ULOQ"]],
)
def test_what_has_no_sure_order_is_refused(read, cells):
    with pytest.raises(InputError, match="is not a number"):
        read(cells)


def test_a_limit_among_the_measured_values_gets_a_warning(read):
    assert "Warning: 'x' has 4 measured values beyond" in read(["<5", "<5", *map(str, range(1, 20))])[2]
    assert "Warning" not in read(["<5", "<5", *map(str, range(5, 20))])[2]


def test_nd_in_a_file_gets_a_warning(tmp_path):
    (tmp_path / "x.csv").write_text("time,event,x\n1,1,ND\n2,0,0.25\n3,1,1.5\n")
    assert "Warning: ND in 'x'" in " ".join(read_cohort(path=tmp_path / "x.csv").notes)
    assert "Warning" not in " ".join(read_cohort(path=tmp_path / "x.csv", missing="ND").notes)


def test_limits_with_decimal_commas(tmp_path):
    (tmp_path / "x.csv").write_text("time;event;x\n1;1;<0,05\n2;0;0,25\n3;1;>1,5\n")
    assert read_cohort(path=tmp_path / "x.csv").X["x"].tolist() == [0.049, 0.25, 1.51]
    with pytest.raises(InputError, match=r"'<0\.05' in column 'x'"):
        read_cohort(path=tmp_path / "x.csv", time="x")


@pytest.mark.parametrize(
    "bands",
    [
        ["00 years", "5-9 years", "10-14 years", "85+ years"],
        ["<=20", "20-50", ">50"],
        ["0", "1\u20133", "4 to 9", "10 or more"],
        ["(-Inf,5]", "(5,10]", "(10, Inf]"],
        ["Under 40", "40-64", "65 and over"],
        ["[0-10)", "[10-20)", "[90-100)"],
        ["Age <18", "Age 18-64", "Age 65 plus"],
        ["80s", "90s", "100s"],
        ["<6 months", "6-11 months", "1-2 years", "3-5 years", ">5 years"],
        ["0", "1-30 days", "6 months to 1 year", "12-18 months", "2+ yrs"],
        ["<5 mm", "5-10 mm", "1-2 cm"],
        ["<$9,000", "$9,000-$49,999", "$50,000+"],
    ],
)
def test_bands_are_ordered(read, bands):
    encoding, values, _ = read([*bands[::-1], "Unknown"])
    assert encoding.names == [f"x>={band}" for band in bands[1:]]
    assert np.array_equal(values.sum(axis=1), [*range(len(bands))[::-1], np.nan], equal_nan=True)


@pytest.mark.parametrize(
    "cells", [["1-5", "3-8", "9-12"], ["1-20 days", "2-4 weeks", "5-6 weeks"], ["1-2", "3-4", "no"]]
)
def test_other_ranges_stay_plain_categories(read, cells):
    assert read(cells)[0].ordered == []


def test_bands_in_units_that_cannot_be_compared_get_a_warning(read):
    encoding, _, notes = read(["1-2 packs", "3-4 cigars", "5-6 cigars"])
    assert encoding.ordered == []
    assert "Warning: the bands of 'x' mix the units" in notes


def test_nd_gets_a_warning_among_numbers_only(read):
    assert read(["ND", "0.25", "1.5"])[2].count("Warning: ND in 'x'") == 1
    assert "Warning" not in read(["ND", "SD", "NY"])[2]


def test_not_detected_gets_a_warning_among_cycles_only(read):
    assert "write 40 in those cells" in read(["Not detected", *map(str, range(22, 40))])[2]
    assert "cycles" not in read(["Not detected", *map(str, range(1, 40))])[2]
    assert "cycles" not in read(["Not detected", *map(str, range(220, 400))])[2]


def test_a_fit_finds_one_band_and_the_undetected():
    rng = np.random.default_rng(0)
    age = rng.integers(8, 17, 500) * 5
    level = np.where(rng.random(500) < 0.4, -np.inf, rng.normal(size=500))
    X = pd.DataFrame({"age": [f"{low}-{low + 4} years" for low in age], "level": level})
    y = pd.DataFrame({"time": rng.exponential(np.exp(-1.0 * (age >= 65) - np.isfinite(level))), "event": 1})
    model = Binacox(n_resamples=0, n_folds=3, n_jobs=1).fit(X, y)
    assert list(model.cut_points_) == ["age>=65-69 years", "level"]
    assert model.transform(X)[:, 1].tolist() == np.isfinite(level).tolist()
    assert model.transform(X.assign(level=-np.inf)[:1])[0, 1] == 0
