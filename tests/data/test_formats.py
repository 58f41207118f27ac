"""The files of SPSS, Stata, SAS, R, GEO and AnnData."""

import gzip
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from binacox_torch.data.cohort.reading import read_cohort
from binacox_torch.errors import InputError

EXPORTS = Path(__file__).parent / "exports"
CONTROL = read_cohort(path=EXPORTS / "control.csv")
FRAME = pd.read_csv(EXPORTS / "control.csv")


def assert_control(cohort, marker="marker"):
    assert cohort.y.to_numpy().tolist() == CONTROL.y.to_numpy().tolist()
    assert cohort.X[marker].to_dict() == CONTROL.X["marker"].to_dict()


def test_plain_files(tmp_path):
    pyreadstat.write_sav(FRAME, tmp_path / "a.zsav", compress=True)
    pyreadstat.write_xport(FRAME, tmp_path / "a.xpt")
    for version in (114, 118):
        FRAME.astype({"marker": "float32"}).to_stata(tmp_path / f"{version}.dta", version=version, write_index=False)
    for path in tmp_path.iterdir():
        assert_control(read_cohort(path=path))


def test_value_labels_and_declared_missing_values(tmp_path):
    frame = FRAME.assign(event=2 - FRAME["event"], grade=[3, 1, 2, 9] * 25, crp=[5, 999, 7, -1, 8] * 20)
    labels = {
        "event": {1: "Dead", 2: "Alive"},
        "grade": {1: "low", 2: "mid", 3: "high", 9: "not graded"},
        "crp": {-1: "Refused"},
    }
    about = {
        "missing_ranges": {"grade": [9], "crp": [{"lo": 900, "hi": 999}]},
        "variable_measure": {"grade": "ordinal"},
    }
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels, **about)
    for keys in ({}, {"event_value": 1}, {"event_value": "dead"}):
        cohort = read_cohort(path=tmp_path / "a.sav", **keys)
        assert_control(cohort)
    assert cohort.X["grade"].dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    assert cohort.X["grade"].cat.codes.tolist()[:4] == [2, 0, 1, -1]
    assert np.array_equal(cohort.X["crp"][:5], [5, np.nan, 7, np.nan, 8], equal_nan=True)
    for value in (3, "high"):
        assert len(read_cohort(path=tmp_path / "a.sav", where={"grade": value}).X) == 25

    labels = {"event": {0: "Died of disease", 1: "Alive with disease"}}
    pyreadstat.write_dta(FRAME, tmp_path / "a.dta", variable_value_labels=labels)
    with pytest.raises(InputError, match=r"data\.event_value="):
        read_cohort(path=tmp_path / "a.dta")


@pytest.mark.parametrize(
    "keys",
    [{}, {"time": "span"}, {"start_date": "from", "end_date": "to"}, {"time": "surv.time", "event": "surv.status"}],
)
def test_a_tibble(keys):
    cohort = read_cohort(path=EXPORTS / "cohort.rds", **keys)
    assert_control(cohort)
    assert list(cohort.X.columns) == ["marker", "arm", "grade", "nodes", "smoker", "site", "sex"]
    assert cohort.X["grade"].dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    assert cohort.X.iloc[0].isna().tolist() == [False] * 3 + [True] * 4
    assert cohort.X.iloc[1].tolist() == [9.5, "drug", "mid", 1, 1, "fémur", "male"]


def test_a_table_and_a_matrix_in_one_rda():
    path = EXPORTS / "cohort.rda"
    assert_control(read_cohort(path=path))
    assert_control(read_cohort(path=path, features_path=path, features_sheet="genes"), "g1")


def test_anndata(tmp_path):
    values = np.column_stack([FRAME["marker"], np.zeros(100)])
    obs = FRAME.set_index("id").drop(columns="marker").assign(arm=pd.Categorical(["a", "b"] * 50))
    data = anndata.AnnData(
        sparse.csr_matrix(values), obs, pd.DataFrame(index=["g1", "g2"]), layers={"twice": 2 * values}
    )
    data.write_h5ad(path := tmp_path / "a.h5ad")
    cohort = read_cohort(path=path, covariates="arm")
    assert_control(cohort, "g1")
    assert list(cohort.X.columns) == ["g1", "g2", "arm"]
    joined = read_cohort(path=EXPORTS / "control.csv", features_path=path, features_sheet="twice")
    assert_frame_equal(joined.X, 2 * cohort.X[["g1", "g2"]])


def test_geo_characteristics_go_by_name_not_by_line(tmp_path):
    text = (
        '!Series_title\t"A study"\n\n!Sample_title\t"a"\t"b"\t"c"\n!Sample_geo_accession\t"GSM1"\t"GSM2"\t"GSM3"\n'
        '!Sample_characteristics_ch1\t"age: 50"\t"os (months): 7"\t"age: 70; os (months): 9"\n'
        '!Sample_characteristics_ch1\t"os (months): 5"\t"dead: no"\t"dead: yes"\n'
        '!Sample_characteristics_ch1\t"dead: yes"\t""\t""\n'
        '!series_matrix_table_begin\n"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"\n"1007_s_at"\t1.5\tnull\t3\n'
    )
    keys = {"path": tmp_path / "a.txt.gz", "time": "os (months)", "event": "dead", "covariates": "age"}
    keys["path"].write_bytes(gzip.compress(f"{text}!series_matrix_table_end\n".encode()))
    cohort = read_cohort(**keys)
    assert cohort.y.to_dict("split")["data"] == [[5, True], [7, False], [9, True]]
    assert list(cohort.X.columns) == ["1007_s_at", "age"]
    assert np.array_equal(cohort.X, [[1.5, 50], [np.nan, np.nan], [3, 70]], equal_nan=True)
    keys["path"].write_text(text)
    with pytest.raises(InputError, match="cut off"):
        read_cohort(**keys)


def test_a_damaged_file_and_an_absent_reader(tmp_path, monkeypatch):
    pyreadstat.write_sav(FRAME, tmp_path / "a.sav")
    (tmp_path / "a.sav").write_bytes((tmp_path / "a.sav").read_bytes()[:-500])
    with pytest.raises(InputError, match="cannot be read as an SPSS file"):
        read_cohort(path=tmp_path / "a.sav")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match="pip install rdata"):
        read_cohort(path=EXPORTS / "cohort.rds")
