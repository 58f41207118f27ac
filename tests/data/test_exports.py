"""Made-up exports, each the control with one flaw that real ones have, and other forms of the same flaws."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from binacox_torch.data.cohort.reading import read_cohort
from binacox_torch.errors import InputError

EXPORTS = Path(__file__).parent / "exports"
CONTROL = pd.read_csv(EXPORTS / "control.csv")
TWO = {"time": ["days_to_death", "days_to_last_follow_up"], "event": "vital_status"}


@pytest.fixture
def read(tmp_path):
    def read(frame, **keys):
        frame.to_csv(tmp_path / "cohort.csv", index=False)
        return read_cohort(path=tmp_path / "cohort.csv", **keys)

    return read


def export(name, **keys):
    return read_cohort(path=EXPORTS / name, **keys)


def warned(cohort, pattern):
    return any(note.startswith("Warning:") and re.search(pattern, note) for note in cohort.notes)


def assert_control(cohort, columns=("marker",)):
    assert list(cohort.X.columns) == list(columns)
    assert cohort.X.iloc[:, 0].tolist() == CONTROL["marker"].tolist()
    assert cohort.y[["time", "event"]].astype(int).to_numpy().tolist() == CONTROL[["time", "event"]].to_numpy().tolist()
    assert cohort.flow[0].rows - sum(count.rows for count in cohort.flow[1:]) == 100


@pytest.mark.parametrize(
    ("name", "keys", "columns", "warning"),
    [
        ("control.csv", {}, ["marker"], None),
        ("other_time.csv", {}, ["marker"], r"left out .*'ptime' equals .* 86 of 100 .*features=\[\*,ptime\]"),
        ("filled_only_for_dead.csv", {}, ["marker"], "left out .*'chapter' is filled for 53 of the 53"),
        ("early_death_flag.csv", {}, ["marker", "dstat"], r"'dstat' .*outcome.* 11 of the 11 .*exclude=\[dstat\]"),
        ("repeated_patients.csv", {}, ["marker", "noise"], "'RANDID' .* share one outcome"),
        ("redcap_rows.csv", {}, ["marker"], None),
        ("zero_placeholders.csv", TWO, ["marker"], "47 rows, a zero in 'days_to_death'"),
        ("zero_placeholders.csv", TWO | {"time": TWO["time"][::-1]}, ["marker"], "53 rows, a zero"),
        ("survival_flag.csv", {"event": "overall_survival", "event_value": 0}, ["marker"], "'death_from_cancer'"),
        ("series_matrix.txt", {}, ["probe1", "probe2"], None),
    ],
)
def test_the_control_is_recovered(name, keys, columns, warning):
    cohort = export(name, **keys)
    assert_control(cohort, columns)
    assert warned(cohort, warning) if warning else not warned(cohort, "")


def test_a_named_column_is_never_left_out(read):
    frame = pd.read_csv(EXPORTS / "other_time.csv").assign(blank=np.nan)
    frame.insert(0, "", np.arange(100)[::-1])
    names = ["column_1", "ptime", "marker", "blank"]
    cohort = read(frame, features=names)
    assert list(cohort.X.columns) == names
    assert warned(cohort, "used as asked.*'ptime'")


@pytest.mark.parametrize("name", ["", "Unnamed: 0", "X", "lfd"])
def test_row_numbers_in_any_order_and_with_gaps(read, name):
    frame = CONTROL.copy()
    frame.insert(0, name, np.random.default_rng(0).permutation(130)[:100] + 1)
    assert_control(read(frame))
    assert_control(read(frame.drop(columns="id")))


def test_genes_are_not_judged_by_name(read):
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 400))).add_prefix("g")
    genes = genes.rename(columns={"g7": "HLA-DOB", "g8": "HS_IDS", "g9": "DEAD_box"})
    leak = pd.read_csv(EXPORTS / "other_time.csv")["ptime"] / 30.4
    cohort = read(pd.concat([CONTROL, genes.iloc[:, :200], leak, genes.iloc[:, 200:]], axis=1))
    assert list(cohort.X.columns) == ["marker", *genes]
    assert "recurrence_score" in read(CONTROL.assign(recurrence_score=genes["g1"].abs())).X


def test_repeated_patients_under_any_name(read):
    twice = pd.concat([CONTROL, CONTROL[:30]], ignore_index=True).rename(columns={"id": "akte"})
    assert_control(read(twice[["marker", "time", "event", "akte"]]))
    samples = read(twice.assign(sample_id=[f"s{i}" for i in range(130)]))
    assert samples.y["cluster"].tolist() == twice["akte"].tolist()
    assert warned(samples, "'akte' has only 100 values")
    unnamed = read(twice.drop(columns="akte").assign(marker=twice["marker"] + twice["time"] / 1e5))
    assert list(unnamed.X.columns) == ["marker"]
    assert unnamed.y["cluster"].nunique() == 100
    kept = read(twice, id="akte", duplicates="keep")
    assert kept.y["cluster"].tolist() == twice["akte"].tolist()


def test_start_stop_rows_become_clusters_and_keep_their_own_values(read):
    frame = pd.DataFrame({"id": [1, 1, 2, 3], "from": [0, 4, 0, 0], "time": [4, 9, 5, 6], "event": [0, 1, 1, 0]})
    cohort = read(frame.assign(dose=[1, np.nan, 2, 3]), entry="from")
    assert cohort.y["cluster"].tolist() == ["1", "1", "2", "3"]
    assert cohort.X["dose"].isna().tolist() == [False, True, False, False]
    with pytest.raises(InputError, match="different outcomes"):
        read(frame.assign(dose=1, **{"from": [0, 3, 0, 0]}), entry="from")


def test_a_patients_rows_merge_by_filled_value(read):
    merged = export("gdc_rows.csv", **TWO)
    chosen = export("gdc_rows.csv", **TWO, features="stage", where={"diagnosis_is_primary_disease": True})
    assert merged.X.equals(chosen.X)
    assert merged.X["stage"].notna().all()
    assert chosen.flow == [("read", 123), ("not chosen by data.where", 23)]
    first = export("gdc_rows.csv", **TWO, features="stage", duplicates="first")
    assert warned(first, "dropped filled values: for 23 patients.*where={diagnosis_is_primary_disease:true}")

    redcap = pd.read_csv(EXPORTS / "redcap_rows.csv").rename(columns={"record_id": "nr", "redcap_event_name": "form"})
    assert_control(read(redcap))
    assert warned(read(redcap.assign(age=1), duplicates="first"), "dropped filled values.*'marker'")
    remeasured = redcap.fillna({"marker": 0})
    with pytest.raises(InputError, match="differ in 'marker'"):
        read(remeasured)
    assert_control(read(remeasured, where={"form": "baseline_arm_1"}, features="marker"))


def test_outcomes_that_contradict_themselves(read):
    assert warned(export("alive_with_death_day.csv", **TWO), "10 rows with no event had a time in 'days_to_death'")
    one = {"event": "vital_status"}
    assert warned(export("dead_rows_dropped.csv", time="days_to_last_follow_up", **one), "all 44 .* have an event")
    assert warned(export("dead_rows_dropped.csv", time="days_to_death", **one), "all 47 .* are censored")
    with pytest.raises(InputError, match="is 0 in 47 of the 47 rows with no event"):
        export("zero_placeholders.csv", time="days_to_death", **one)
    assert warned(read(CONTROL.assign(time=CONTROL["time"].mask(CONTROL.index < 4, 99999))), "99999 stands apart")


@pytest.mark.parametrize("name", ["overall_survival", "Survival", "isAlive", "surv5y", "disease_free", "code"])
def test_a_flag_that_may_mean_alive_is_refused(read, name):
    frame = pd.read_csv(EXPORTS / "survival_flag.csv").rename(columns={"overall_survival": name})
    with pytest.raises(InputError, match=r"data\.event_value="):
        read(frame if name == "code" else frame.drop(columns="death_from_cancer"), event=name)


@pytest.mark.parametrize("name", ["OS", "survival_event", "death"])
def test_a_flag_named_for_the_event_is_read(read, name):
    assert_control(read(CONTROL.rename(columns={"event": name}), event=name))


def test_a_code_for_missing_in_one_column(read):
    assert warned(export("code_999.csv"), r"999 .*'crp'.*data\.missing=999.*data\.missing=crp:999")
    frame = pd.read_csv(EXPORTS / "code_999.csv").assign(time=lambda frame: frame["time"].replace(350, 999))
    for missing in ("crp:999", {"crp": 999}):
        cohort = read(frame, missing=missing)
        assert cohort.X["crp"].isna().tolist() == (frame["crp"] == 999).tolist()
        assert not warned(cohort, "")
