import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from binacox_torch.data.encoding import Encoding
from binacox_torch.errors import InputError

NAN = np.nan


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "age": ["61", " 7.5", "NA", "unknown"],
            "er": ["+", "-", "+", "--"],
            "site": ["lung", "bone", "skin", "lung"],
            "grade": pd.Categorical(["low", "high", "mid", None], ["low", "mid", "high", "unused"], ordered=True),
            7: [True, False, True, True],
            "count": pd.array([1, None, 3, 4]),
        }
    )


def test_every_kind_of_column(table):
    notes = []
    encoding = Encoding.from_state(json.loads(json.dumps(Encoding.learn(table, notes).state())))
    sites = ["site=bone", "site=lung", "site=skin"]
    assert encoding.names == ["age", "er=-", *sites, "grade>=mid", "grade>=high", "7", "count"]
    assert encoding.sources == ["age", "er", "site", "site", "site", "grade", "grade", "7", "count"]
    expected = [
        [61, 0, 0, 1, 0, 0, 0, 1, 1],
        [7.5, 1, 1, 0, 0, 1, 1, 0, NAN],
        [NAN, 0, 0, 0, 1, 1, 0, 1, 3],
        [NAN, NAN, 0, 1, 0, NAN, NAN, 1, 4],
    ]
    assert_array_equal(encoding.apply(table.iloc[:, ::-1].assign(extra="x"), notes), expected)
    assert len(notes) == 1
    assert notes[0].startswith("5 missing values in 4 columns")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
def test_floats_are_not_copied(dtype, wrap):
    X = wrap(np.arange(12, dtype=dtype).reshape(4, 3))
    values = Encoding.learn(X, []).apply(X, [])
    assert values.dtype == dtype
    assert np.shares_memory(values, np.asarray(X))


def test_arrays_match_by_position():
    encoding = Encoding.learn(np.array([[1, "a"], [2, "b"]], dtype=object), [])
    assert encoding.names == ["x0", "x1=b"]
    assert_array_equal(encoding.apply([[5, "b"]], []), [[5, 1]])
    with pytest.raises(InputError, match="has 3 features"):
        encoding.apply(np.ones((1, 3)), [])


def test_unseen_category(table):
    encoding = Encoding.learn(table[["site"]], [])
    new = pd.DataFrame({"site": ["LUNG", "liver"]})
    with pytest.raises(InputError, match="'liver' in column 'site', row 1"):
        encoding.apply(new, [])
    assert_array_equal(encoding.apply(new, [], unseen="missing"), [[0, 1, 0], [NAN] * 3])


def test_numeric_categories_match_whatever_their_dtype():
    encoding = Encoding.learn(pd.DataFrame({"centre": pd.Categorical([1, 2])}), [])
    assert_array_equal(encoding.apply(pd.DataFrame({"centre": [2.0, NAN, 1.0]}), []), [[1], [NAN], [0]])


def test_letter_case_merges_words_but_not_genotypes():
    notes = []
    encoding = Encoding.learn(pd.DataFrame({"sex": ["Male", "male", "Male"], "snp": ["AA", "Aa", "aa"]}), notes)
    assert encoding.levels == {"sex": ["Male"], "snp": ["AA", "Aa", "aa"]}
    assert "'male'" in notes[0]


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"a": ["1", "2", "3o"]}), "'3o' in column 'a', row 2"),
        (pd.DataFrame({"a": ["2", "7 mm", "3"]}), "'7 mm' in column 'a', row 1"),
        (pd.DataFrame({"a": [f"{i},5" for i in range(20)]}), "'0,5' in column 'a', row 0"),
        (pd.DataFrame({"a": [1, np.inf]}, index=["p", "q"]), "column 'a', row 'q' is infinite"),
        (pd.DataFrame({"a": [f"P{i}" for i in range(200)]}), "identifier"),
        (pd.DataFrame({"a": pd.to_datetime(["2020-01-01"])}), "cannot be a feature"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), "More than one column"),
        (np.ones(3), "2-D"),
    ],
)
def test_mistakes(X, message):
    with pytest.raises(InputError, match=message):
        Encoding.learn(X, []).apply(X, [])


def test_absent_column_gets_near_matches(table):
    with pytest.raises(InputError, match=r"needs: 'age'.*Did you mean 'ages'"):
        Encoding.learn(table, []).apply(table.rename(columns={"age": "ages"}), [])


def test_a_category_does_not_widen_a_float32_matrix():
    X = pd.DataFrame({"gene": np.float32([0.1, 0.2, 0.3]), "sex": ["f", "m", None]})
    values = Encoding.learn(X, []).apply(X, [])
    assert values.dtype == np.float32
    assert_array_equal(values, np.float32([[0.1, 0], [0.2, 1], [0.3, NAN]]))
    X["dose"] = ["0.1", "<0.1", "2"]
    assert Encoding.learn(X, []).apply(X, [])[0, 2].item() == 0.1
