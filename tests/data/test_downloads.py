"""Files as the TCGA portals hand them out."""

from pathlib import Path

import pandas as pd
import pytest

from binacox_torch.data.cohort.reading import read_cohort, read_rows

DATA = Path(__file__).parents[3] / "shared/data"
LAYOUTS = DATA / "layouts"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the TCGA downloads are not in ../shared/data")


@pytest.mark.parametrize(
    ("folder", "matrix", "rows", "cell", "value"),
    [
        ("cbioportal_kirc", "data_rppa_zscores.txt", 455, ("TCGA-A3-3322", "EIF4EBP1|4E-BP1"), 0.3261),
        ("cbioportal_brca", "data_expression_median.txt", 517, ("TCGA-A1-A0SE", "RPS11"), 0.716),
    ],
)
def test_cbioportal(folder, matrix, rows, cell, value):
    paths = {"path": LAYOUTS / folder / "data_clinical_patient.txt", "features_path": LAYOUTS / folder / matrix}
    cohort = read_cohort(**paths, time="OS_MONTHS", event="OS_STATUS")
    assert len(cohort.X) == rows
    assert cohort.X.loc[cell] == value


def test_gdc():
    path = LAYOUTS / "gdc_clinical_kirc_2019/clinical.tsv"
    time = ["days_to_death", "days_to_last_follow_up"]
    cohort = read_cohort(path=path, id="submitter_id", time=time, event="vital_status")
    assert (len(cohort.y), cohort.y["event"].sum()) == (526, 171)  # four of 530 patients have no time
    assert cohort.y.loc["TCGA-BP-4992"].tolist() == [501, False]
    assert "year_of_death" not in cohort.X


def test_xena(tmp_path):
    (tmp_path / "m.tsv").write_text("sample\tTCGA-AA-3492-11A\tTCGA-AA-3492-01A\tTCGA-AY-6196-01A\nTP53\t7\t8\t9\n")
    path = LAYOUTS / "xena_survival/TCGA-COAD.survival.tsv"
    cohort = read_cohort(path=path, features_path=tmp_path / "m.tsv", time="OS.time", event="OS")
    assert cohort.X["TP53"].to_dict() == {"TCGA-AA-3492-01A": 8, "TCGA-AY-6196-01A": 9}
    assert cohort.y["time"].tolist() == [1, 6]


def test_firehose():
    rows = read_rows(columns=["hsa-let-7b"], levels={}, path=LAYOUTS / "firehose/READ.mirnaseq.txt")
    assert rows.X["hsa-let-7b"].tolist()[:2] == [6376.176023, 19951.50704]


@pytest.mark.parametrize(
    ("name", "shape", "deaths"),
    [("gbm", (153, 3540), 121), ("kirc", (345, 1556), 92), ("brca", (956, 1558), 130), ("acc", (79, 20531), 28)],
)
def test_one_row_a_patient(name, shape, deaths):
    path = DATA / f"tcga/{name}.csv.gz"
    cohort = read_cohort(path=path)
    assert (cohort.X.shape, cohort.y["event"].sum()) == (shape, deaths)
    first = pd.read_csv(path, nrows=1, usecols=range(100), index_col=0, float_precision="round_trip").iloc[0, 2:]
    assert cohort.X.iloc[0, :97].to_dict() == first.to_dict()


def test_gdc_with_rows_for_other_tumours():
    keys = {"path": LAYOUTS / "gdc_clinical_lihc_2025/clinical.tsv.gz", "event": "demographic.vital_status"}
    keys["time"] = ["demographic.days_to_death", "diagnoses.days_to_last_follow_up"]
    cohort = read_cohort(**keys, where={"diagnoses.diagnosis_is_primary_disease": True})
    assert (len(cohort.y), cohort.y["event"].sum()) == (376, 132)  # one of 377 patients has no time
    assert "diagnoses.ajcc_pathologic_stage" in cohort.X


@pytest.mark.parametrize(
    ("name", "time", "event", "left_out"),
    [
        ("rotterdam", "dtime", "death", {"pid", "rtime", "recur"}),
        ("mgus2", "futime", "death", {"id", "ptime", "pstat"}),
        ("flchain", "futime", "death", {"chapter"}),
    ],
)
def test_cohorts_as_r_saves_them(name, time, event, left_out):
    path = DATA / f"clinical/{name}.csv"
    honest = set(pd.read_csv(path, index_col=0).columns) - {time, event, *left_out}
    assert set(read_cohort(path=path, time=time, event=event).X.columns) == honest


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_one_cohort_in_three_formats(suffix):
    text, typed = (
        read_cohort(path=DATA / f"formats/heart.{end}", time="stop", entry="start") for end in ("csv", suffix)
    )
    pd.testing.assert_frame_equal(typed.X, text.X, rtol=1e-6)  # Stata holds single precision
    pd.testing.assert_frame_equal(typed.y, text.y)
    assert (text.y["event"].sum(), text.y["cluster"].nunique()) == (75, 103)
