"""Outcomes, the choice of columns, joins and rows to predict."""

import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from binacox_torch.cli import main
from binacox_torch.cli.common import make_estimator
from binacox_torch.data.cohort.reading import read_cohort, read_rows
from binacox_torch.data.encoding import Encoding
from binacox_torch.data.formats.settings import DataKeys
from binacox_torch.errors import InputError

ROOT = Path(__file__).parents[2]
CLINICAL = "patient,time,event,age\nTCGA-AA-0001,5,1,50\nTCGA-AA-0002,6,0,60\nTCGA-AA-0003,7,1,70\n"
MATRIX = (
    "Hugo_Symbol,Entrez_Gene_Id,TCGA-AA-0002-11A,TCGA-AA-0002-06A,TCGA-AA-0002-01A,TCGA.AA.0001.01A,TCGA-AA-0009-01A\n"
    "HLA-A|3105,1,1,2,3,4,5\n,22,6,7,8,NA,10\n"
)


@pytest.fixture
def file(tmp_path):
    def file(text, name="cohort.csv"):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return file


def said(cohort, pattern):
    return any(re.search(pattern, note) for note in cohort.notes)


def test_the_default_config_reads_the_example():
    keys = OmegaConf.to_container(OmegaConf.load(ROOT / "conf/data/file.yaml"))
    assert list(keys) == [field.name for field in fields(DataKeys)]
    assert DataKeys.from_keys(keys) == DataKeys()
    cohort = read_cohort(**keys)
    assert cohort.X.shape == (686, 8)
    assert cohort.y["event"].sum() == 299
    assert all(f"| `{key}`" in (ROOT / "docs/your-data.md").read_text() for key in keys)


def test_event_codes(file):
    path = file("time,event,x\n1,2,1\n2,1,2\n3,0,3\n4,,4\n")
    with pytest.raises(InputError, match=r"data\.event_value="):
        read_cohort(path=path)
    with pytest.raises(InputError, match=r"No row .* '3'"):
        read_cohort(path=path, event_value=3)
    assert read_cohort(path=path, event_value=[1, 2.0]).y["event"].tolist() == [True, True, False]
    cohort = read_cohort(path=path, event_value=2)
    assert cohort.y["event"].tolist() == [True, False, False]
    assert said(cohort, "Left out 1 row of 4 with no event")


def test_a_column_that_marks_censoring_is_not_guessed(file):
    path = file("time,censored,x\n1,TRUE,1\n2,FALSE,2\n")
    with pytest.raises(InputError, match="may mark the rows with no event"):
        read_cohort(path=path, event="censored")
    assert read_cohort(path=path, event="censored", event_value=False).y["event"].tolist() == [False, True]


def test_time_from_the_first_filled_column(file):
    path = file("a,b,event,x\n3,9,Dead,1\n--,8,Alive,2\n--,--,Alive,3\n")
    assert read_cohort(path=path, time=["a", "b"]).y["time"].tolist() == [3, 8]
    with pytest.raises(InputError, match="negative in column 'days', line 3"):
        read_cohort(path=file("days,event,x\n1,1,1\n-2,0,2\n"), time="days")


@pytest.mark.parametrize(
    "dates",
    [
        "2020-02-01,2020-03-15",
        "01/02/2020,15/03/2020",
        "2/1/20,3/15/20",
        "1.2.2020,15.3.2020",
        "01FEB2020,15MAR2020",
        "43862,43905",
        "20200201,20200315",
    ],
)
def test_time_from_dates(file, dates):
    path = file(f"a,b,event,x\n{dates},1,1\n,,0,2\n")
    assert read_cohort(path=path, start_date="a", end_date="b").y["time"].tolist() == [43]


def test_dates_in_doubt(file):
    keys = {"path": file("a,b,c,event,x\n01/02/2020,03/02/2020,02/02/2020,1,1\n"), "start_date": "a", "end_date": "b"}
    with pytest.raises(InputError, match=r"could be .*data\.date_format="):
        read_cohort(**keys)
    y = read_cohort(**keys, entry="c", date_format="%d/%m/%Y").y
    assert y[["time", "entry"]].to_numpy().tolist() == [[2, 1]]


def test_roles_and_choices(file):
    path = file("time,event,w,centre,in,Age,g1,g2,g3,2020\n4,1,2,1.0,0,50,1,-999,3,1\n5,0,1,2,1,60,4,5,6,2\n")
    roles = {"weights": "w", "strata": "centre", "entry": "in", "covariates": "age"}
    cohort = read_cohort(path=path, features=["g*", 2020], exclude="g3", categorical=2020, missing=-999, **roles)
    assert list(cohort.X.columns) == ["g1", "g2", "2020", "Age"]
    assert cohort.covariates == ["Age"]
    assert cohort.X["g2"].isna().tolist() == [True, False]
    assert list(cohort.X["2020"].cat.categories) == ["1", "2"]
    assert cohort.y.loc[1].to_dict() == {"time": 4, "event": True, "weight": 2, "strata": "1", "entry": 0}
    assert said(read_cohort(path=path), r"Warning: .*'g2'.*data\.missing=-999")
    with pytest.raises(InputError, match="Did you mean 'centre'"):
        read_cohort(path=path, strata="center")
    with pytest.raises(InputError, match="cannot also be a feature"):
        read_cohort(path=path, features=["time", "g1"])


def test_leaks_and_identifiers_stay_out_unless_named(file):
    rng = np.random.default_rng(0)
    time, event, n = rng.exponential(size=40), rng.integers(2, size=40), range(40)
    frame = pd.DataFrame({"OS_MONTHS": time, "event": event, "DSS_MONTHS": rng.random(40), "t2": 30 * time})
    frame = frame.assign(state=np.where(event, "d", "a"), code=[f"K{i}" for i in n], n=n, visit="2020-01-01")
    frame = frame.assign(OS9=rng.random(40), ID1=rng.random(40))
    keys = {"path": file(frame.to_csv(index=False)), "time": "os_months"}
    cohort = read_cohort(**keys)
    assert list(cohort.X.columns) == ["OS9", "ID1"]
    assert said(cohort, "Warning: left out .* outcome.*'DSS_MONTHS', 't2', 'state'")
    assert said(cohort, "^Left out .* identifier.*'code', 'n'")
    cohort = read_cohort(**keys, features=["*", "DSS_MONTHS"])
    assert list(cohort.X.columns) == ["DSS_MONTHS", "OS9", "ID1"]
    assert said(cohort, "Warning: used as asked.*'DSS_MONTHS'")


def test_repeated_patients(file):
    text = "case_id,time,event,x,z,drug\na,1,1,5,1,p\na,1,1,5,1,q\nb,2,0,6,3,p\nc,3,0,7,2,p\n"
    cohort = read_cohort(path=file(text))
    assert cohort.X.to_dict("index") == {"a": {"x": 5, "z": 1}, "b": {"x": 6, "z": 3}, "c": {"x": 7, "z": 2}}
    with pytest.raises(InputError, match="differ in 'drug'"):
        read_cohort(path=file(text), covariates="drug")
    path = file(text.replace("a,1,1,5,1,q", "a,9,1,5,1,q"))
    with pytest.raises(InputError, match="'a' is on several rows with different outcomes"):
        read_cohort(path=path)
    assert read_cohort(path=path, duplicates="first").y["time"].tolist() == [1, 2, 3]
    assert read_cohort(path=path, duplicates="keep").y["time"].tolist() == [1, 9, 2, 3]


def test_barcodes_join_to_patients(file):
    keys = {"path": file(CLINICAL), "features_path": file(MATRIX, "matrix.csv")}
    cohort = read_cohort(**keys, covariates=["age"])
    assert list(cohort.X.index) == ["TCGA-AA-0001", "TCGA-AA-0002"]
    assert list(cohort.X.columns) == ["HLA-A|3105", "22", "age"]
    assert np.array_equal(cohort.X, [[4, np.nan, 50], [3, 8, 60]], equal_nan=True)
    assert cohort.y["time"].tolist() == [5, 6]
    for note in ("Joined 2 of 3 rows", "1 normal-tissue", "1 further sample", "no sample: 'TCGA-AA-0003'"):
        assert said(cohort, note)
    assert read_cohort(**keys, sample_types=[6, 1]).X["HLA-A|3105"].tolist() == [4, 2]
    assert read_cohort(**keys, sample_types=11).X.to_numpy().tolist() == [[1, 6]]


def test_samples_in_rows_join_by_identifier_not_position(file):
    path = file("id,time,event\n1,5,1\n2,6,0\n3,7,0\n")
    cohort = read_cohort(path=path, features_path=file("g,sample,time\n30,3,7\n10,1,5\n20,2,6\n", "m.csv"))
    assert cohort.X.to_dict() == {"g": {"1": 10, "2": 20, "3": 30}}
    with pytest.raises(InputError, match="No identifier"):
        read_cohort(path=path, features_path=file("sample,g\nx,1\n", "m.csv"))
    with pytest.raises(InputError, match="'1' more than once"):
        read_cohort(path=path, features_path=file("gene,1,1,2\ng,7,8,9\n", "m.csv"))


def test_a_second_header_names_measures(file):
    matrix = "REF,a,a,b,b\ngene,raw_count,RPKM,raw_count,RPKM\ng,1,2,3,4\n"
    keys = {"path": file("id,time,event\na,5,1\nb,6,0\n"), "features_path": file(matrix, "m.csv")}
    assert read_cohort(**keys).X["g"].tolist() == [2, 4]
    assert read_cohort(**keys, measure="raw_count").X["g"].tolist() == [1, 3]
    with pytest.raises(InputError, match=r"data\.measure="):
        read_cohort(**keys, measure="tpm")


def test_rows_to_predict_need_only_the_models_columns(file):
    model = Encoding(["dose", "stage"], {"stage": ["1", "2", "X"]})
    keys = {"columns": model.columns, "levels": model.levels}
    path = file("id,STAGE,time,junk,dose,centre\na,2.0,,1,0.5,u\nb,1,oops,x,NA,v\n")
    rows = read_rows(**keys, path=path, strata="centre")
    assert np.array_equal(model.apply(rows.X, []), [[0.5, 0, 1, 0], [np.nan, 1, 0, 0]], equal_nan=True)
    assert rows.y.to_dict() == {"strata": {"a": "u", "b": "v"}}
    with pytest.raises(InputError, match=r"needs: 'dose'.*Did you mean 'doses'"):
        read_rows(**keys, path=file("stage,doses\n1,2\n"))
    with pytest.raises(InputError, match="'low' in column 'dose'"):
        read_rows(**keys, path=file("stage,dose\n1,low\n"))


def test_rows_to_predict_from_a_matrix(file):
    matrix = file(MATRIX, "matrix.csv")
    alone = read_rows(columns=["HLA-A|3105"], levels={}, path=matrix)
    assert alone.X["HLA-A|3105"].tolist() == [1, 2, 3, 4, 5]
    assert said(alone, "Warning: 1 sample of normal")
    joined = read_rows(columns=["age", "HLA-A|3105"], levels={}, path=file(CLINICAL), features_path=matrix)
    assert joined.X.to_numpy().tolist() == [[50, 4], [60, 3]]


def test_an_empty_line_of_a_single_column_is_a_row(file):
    X = read_rows(columns=["age"], levels={}, path=file("age\n15\n\n25\n\n")).X
    assert np.array_equal(X["age"], [15, np.nan, 25], equal_nan=True)


def test_a_blank_corner_does_not_hide_the_header(file):
    cohort = read_cohort(path=file(",time,event\na,5,1\nb,6,0\n"), features_path=file(",g\nb,2\na,1\n", "m.csv"))
    assert cohort.X.to_dict() == {"g": {"a": 1, "b": 2}}


def test_samples_of_one_patient_get_a_warning(file):
    text = "sample_id,patient_id,time,event,x\ns1,a,1,1,2\ns2,a,1,1,3\ns3,b,2,0,4\nN/A,c,2,0,4\nN/A,d,2,0,4\n"
    cohort = read_cohort(path=file(text))
    assert list(cohort.X.index) == ["s1", "s2", "s3", "row 4", "row 5"]
    assert said(cohort, "Warning: 'patient_id' has only 4 values in 5 rows")
    assert cohort.y["cluster"].tolist() == ["a", "a", "b", "c", "d"]


def test_a_code_for_missing_may_be_written_with_decimals(file):
    path = file("patient,time,event,crp,site\np1,5,1,999.0,1\np1,5,1,4.5,1\np2,6,0,7.5,999.00\np3,7,1,8.5,2\n")
    X = read_cohort(path=path, missing=999, categorical="site").X
    assert X["crp"].tolist() == [4.5, 7.5, 8.5]
    assert X["site"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("wanted", ["7157", "X7157"])
def test_a_header_is_found_by_a_name_that_is_a_number(file, wanted):
    rows = read_rows(path=file("made by,a lab\nid,7157\na,0.5\nb,1.5\n"), columns=[wanted], levels=[])
    assert rows.X[wanted].tolist() == [0.5, 1.5]


def test_a_list_may_mix_quoted_names_with_those_that_hydra_refuses(capsys):
    assert main(["fit", "data.features=[âge, 'size, mm',\"CD4 (%)\"]", "--show-config"]) == 0
    assert list(OmegaConf.create(capsys.readouterr().out).data.features) == ["âge", "size, mm", "CD4 (%)"]


def test_a_key_of_the_model_that_another_decides_gets_a_warning(file, capsys):
    config = {
        "model": {"random_state": 3},
        "trainer": {},
        "data": {},
        "gamma": "cv",
        "selection": "refined",
        "n_jobs": 1,
        "seed": 0,
    }
    assert make_estimator(config, read_cohort(path=file(CLINICAL))).random_state == 0
    assert "model.random_state has no effect. Use seed=" in capsys.readouterr().err
