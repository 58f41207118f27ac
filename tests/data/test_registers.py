"""Outcomes and identifiers as registers and spreadsheets write them. Each must give the clean cohort back."""

import re

import numpy as np
import pandas as pd
import pytest

from binacox_torch.data.cohort.reading import read_cohort
from binacox_torch.errors import InputError

N = 200
RNG = np.random.default_rng(0)
START = pd.Series(pd.Timestamp("2008-01-01") + pd.to_timedelta(RNG.integers(900, size=N), "D"))
CLOSING = pd.Timestamp("2016-11-30")
LIFE = np.ceil(RNG.exponential(2500, N)) + 5
TIME = np.minimum(LIFE, (CLOSING - START).dt.days.to_numpy())
EVENT = TIME == LIFE
DEATH = START + pd.to_timedelta(LIFE, "D")
CLEAN = pd.DataFrame({"patient_id": [f"P{i}" for i in range(N)], "time": TIME, "event": 1 * EVENT})
CLEAN = CLEAN.assign(age=RNG.integers(40, 80, N), bmi=RNG.normal(27, 4, N).round(1), crp=RNG.gamma(2, 3, N).round(1))
DATED = CLEAN.drop(columns="time").assign(joined=START, closed=CLOSING, gone=DEATH.where(EVENT))
VISITS = CLEAN.loc[CLEAN.index.repeat(RNG.integers(1, 6, N))].reset_index(drop=True)
LATER = VISITS["patient_id"].duplicated()


@pytest.fixture
def read(tmp_path):
    def read(frame, **keys):
        (tmp_path / "cohort.csv").write_text(frame if isinstance(frame, str) else frame.to_csv(index=False))
        return read_cohort(path=tmp_path / "cohort.csv", **keys)

    return read


def warnings_of(cohort):
    return " ".join(note for note in cohort.notes if note.startswith("Warning:"))


def assert_clean(cohort):
    assert cohort.y["time"].tolist() == TIME.tolist()
    assert cohort.y["event"].tolist() == EVENT.tolist()
    assert cohort.X["age"].tolist() == CLEAN["age"].tolist()


def test_a_clean_cohort_gets_no_warning(read):
    others = {"sample_id": [f"S{i}" for i in range(N)], "visit_date": START, "up_to_date": RNG.integers(2, size=N)}
    honest = ["programmed_death_ligand_1", "dead_space_fraction", "recurrence_score", "age_at_index_date"]
    others |= {name: 50 * RNG.random(N) + 20 * EVENT for name in honest}
    others["family_history_of_sudden_death"] = RNG.integers(2, size=N)
    cohort = read(CLEAN.assign(**others))
    assert list(cohort.X) == ["age", "bmi", "crp", *list(others)[2:]]
    assert not warnings_of(cohort)


def test_a_whole_name_is_evidence_and_a_part_needs_the_values(read):
    luck = RNG.random(N)
    cohort = read(CLEAN.assign(daysToRelapse=luck, liver_relapse=luck < 0.1 + 0.5 * EVENT, scan_date=40000 + 99 * luck))
    assert list(cohort.X) == ["age", "bmi", "crp", "liver_relapse"]
    assert "'liver_relapse' was used, but looks like another outcome" in warnings_of(cohort)


@pytest.mark.parametrize("name", ["patient_id", "Akte"])
@pytest.mark.parametrize("blank", ["", "-", "ditto"])
@pytest.mark.parametrize("outcome_on", ["every", "first", "last"])
def test_an_identifier_written_once(read, name, blank, outcome_on):
    frame = VISITS.assign(patient_id=VISITS["patient_id"].mask(LATER, blank))
    if outcome_on != "every":
        others = VISITS["patient_id"].duplicated(keep=outcome_on)
        frame = frame.assign(time=frame["time"].mask(others), event=frame["event"].mask(others))
        frame[["age", "bmi", "crp"]] = frame[["age", "bmi", "crp"]].mask(LATER)
    assert_clean(read(frame.rename(columns={"patient_id": name})))


def test_an_identifier_written_once_under_a_row_of_dashes(read):
    header, *body = VISITS.assign(patient_id=VISITS["patient_id"].mask(LATER)).to_csv(index=False).splitlines()
    assert_clean(read("\n".join([header, ",-,-,-,-,-", *body])))


def test_merged_cells(tmp_path):
    VISITS.set_index(["patient_id", VISITS.groupby("patient_id").cumcount().rename("visit")]).to_excel(
        tmp_path / "v.xlsx"
    )
    assert_clean(read_cohort(path=tmp_path / "v.xlsx"))


def test_start_stop_rows_with_the_identifier_written_once(read):
    early = CLEAN.assign(since=0, time=3, event=0)
    frame = pd.concat([early, CLEAN.assign(since=3, patient_id="")]).sort_index(kind="stable")
    assert read(frame, entry="since").y["cluster"].tolist() == CLEAN["patient_id"].repeat(2).tolist()


def test_patients_with_no_identifier_stay_apart(read):
    frame = CLEAN.assign(patient_id=CLEAN["patient_id"].mask(CLEAN.index % 3 == 1))
    assert_clean(read(frame))
    assert "'patient_id' is empty in 67 of 200 rows" in warnings_of(read(frame))
    assert len(read(frame.sort_values("time")).X) == N


def test_an_identifier_on_the_last_row_only(read):
    cohort = read(VISITS.assign(patient_id=VISITS["patient_id"].mask(VISITS["patient_id"].duplicated(keep="last"))))
    assert cohort.y["cluster"].nunique() == N
    assert "'patient_id' is empty in" in warnings_of(cohort)


def test_visits_with_no_identifier_become_clusters(read):
    cohort = read(VISITS[["time", "event"]].assign(crp=RNG.random(len(VISITS))))
    assert cohort.y["cluster"].nunique() == N
    by_month = CLEAN[["time", "event", "crp"]].assign(time=TIME // 200 + 1)
    assert "cluster" not in read(by_month.sort_values(["event", "time"])).y


@pytest.mark.parametrize(
    "lines",
    [["id,days,status,age_at_dx,b,c", "CDE_ID:1,CDE_ID:2,CDE_ID:3,CDE_ID:,CDE_ID:5,CDE_ID:6"], [",days,,years,kg/m2,"]],
)
def test_further_header_rows(read, lines):
    header, *body = CLEAN.to_csv(index=False).splitlines()
    assert_clean(read("\n".join([header, *lines, *body])))
    with pytest.raises(InputError, match="'old' in column 'age', line 2"):
        read(CLEAN.assign(age=["old", *CLEAN["age"][1:]]))


@pytest.mark.parametrize("end_date", [["gone", "2016-11-30"], ["2016-11-30", "gone"], "2016-11-30", ["gone", "closed"]])
@pytest.mark.parametrize("event", ["gone", "event"])
def test_a_closing_date_and_an_event_by_its_date(read, end_date, event):
    keys = {"start_date": "joined", "end_date": end_date, "event": event}
    if (end_date, event) == ("2016-11-30", "event"):
        with pytest.raises(InputError, match="An event needs a date of its own"):
            read(DATED, **keys)
    else:
        assert_clean(read(DATED, **keys))


@pytest.mark.parametrize("as_serial", [False, True])
def test_events_after_the_closing_date_are_censored(read, as_serial):
    frame = DATED.assign(gone=DEATH).drop(columns=["event", "closed"])
    if as_serial:
        frame[["joined", "gone"]] = frame[["joined", "gone"]].apply(
            lambda day: (day - pd.Timestamp("1899-12-30")).dt.days
        )
    assert_clean(read(frame, start_date="joined", end_date=["gone", "2016-11-30"], event="gone"))


def test_an_event_by_a_filled_time(read):
    frame = CLEAN.assign(death=np.where(EVENT, TIME, np.nan), seen=np.where(EVENT, np.nan, TIME))
    for form in (frame, frame.fillna(0)):
        assert_clean(read(form.drop(columns=["time", "event"]), time=["death", "seen"], event="death"))


@pytest.mark.parametrize(
    ("form", "blank"),
    [
        ("%Y-%m-%d", "9999-12-01"),
        ("%Y-%m-%d", "0000-00-00"),
        ("%Y-%m-%d", "2099-12-31"),
        ("%d/%m/%Y", "31/12/9999"),
        ("%d/%m/%Y", "01/01/1900"),
    ],
)
def test_placeholder_dates(read, form, blank):
    frame = DATED.assign(**{name: DATED[name].dt.strftime(form).fillna(blank) for name in ("joined", "closed", "gone")})
    for event in ("event", "gone"):
        assert_clean(read(frame, start_date="joined", end_date=["gone", "closed"], event=event))


def test_an_end_date_after_death(read):
    cohort = read(DATED, start_date="joined", end_date=["closed", "gone"])
    assert_clean(cohort)
    assert f"{EVENT.sum()} rows with an event had an end of follow-up after that in 'gone'" in warnings_of(cohort)
    assert "data.end_date=[gone,closed]" in warnings_of(read(DATED, start_date="joined", end_date="closed"))


def test_a_few_end_dates_after_death(read):
    ends = DEATH.where(EVENT & (EVENT.cumsum() > 2), CLOSING)
    cohort = read(DATED.assign(closed=ends), start_date="joined", end_date="closed")
    assert f"earlier than their time in 2 of {EVENT.sum()}" in warnings_of(cohort)


def test_a_near_placeholder_among_the_dates_of_events(read):
    frame = DATED.drop(columns="event").fillna({"gone": pd.Timestamp("2030-07-07")})
    keys = {"start_date": "joined", "end_date": ["gone", "closed"], "event": "gone"}
    assert "data.missing='2030-07-07'" in warnings_of(read(frame, **keys))
    assert_clean(read(frame, missing="2030-07-07", **keys))
    with pytest.raises(InputError, match="Write a closing date like"):
        read(frame, **keys | {"end_date": ["gone", "30/11/2016"]})


def test_a_last_contact_before_death(read):
    frame = CLEAN.assign(time=np.where(EVENT, np.ceil(TIME * RNG.random(N)), TIME), lived=np.where(EVENT, TIME, np.nan))
    told = warnings_of(read(frame))
    assert re.search(r"'lived' .* later than their time .*data\.time=\[lived,time\]", told)
    assert_clean(read(frame, time=["lived", "time"]))
    for other in (TIME, DEATH.dt.year, CLEAN["age"] + TIME / 365):
        assert "times in use" not in warnings_of(read(CLEAN.assign(other=np.where(EVENT, other, np.nan))))


def test_rows_never_at_risk(read):
    frame = CLEAN.assign(entry=RNG.integers(1000, size=N))
    with pytest.raises(InputError, match=r"data\.never_at_risk=drop"):
        read(frame, entry="entry")
    cohort = read(frame, entry="entry", never_at_risk="drop")
    assert list(cohort.X.index) == frame.query("entry < time")["patient_id"].tolist()


def test_reasons_for_censoring(read):
    frame = CLEAN.drop(columns="event").assign(CNSR=np.where(EVENT, 0, RNG.integers(1, 4, N)))
    with pytest.raises(InputError, match=r"data\.event_value=0") as error:
        read(frame, event="CNSR")
    assert "=2" not in str(error.value)
    assert_clean(read(frame, event="CNSR", event_value=0))


def test_a_horizon(read):
    horizon = TIME[EVENT][0]
    cause = np.where(EVENT, 1 + np.arange(N) % 2, 0)
    frame = CLEAN.assign(event=cause, relapse_free=np.minimum(TIME, RNG.integers(1, 6000, N)), entry=TIME // 2)
    cohort = read(frame, horizon=horizon, event_value=1, competing=2, entry="entry")
    stay = horizon > TIME // 2
    assert cohort.y["time"].tolist() == np.minimum(TIME, horizon)[stay].tolist()
    assert cohort.y["event"].tolist() == ((cause == 1) & (horizon >= TIME))[stay].tolist()
    assert cohort.y["competing"].tolist() == ((cause == 2) & (horizon >= TIME))[stay].tolist()
    assert cohort.flow[-1] == ("entered after the horizon", np.sum(~stay))
    assert list(cohort.X) == ["age", "bmi", "crp"]
    for wrong, message in ((5, "in their unit"), ("5y", "a number over 0"), (-1, "a number over 0")):
        with pytest.raises(InputError, match=message):
            read(CLEAN, horizon=wrong)


def test_the_cure_for_a_run_of_codes_works(read):
    coded = np.arange(N) % 10 == 0
    frame = CLEAN.assign(sleep=np.where(coded, RNG.choice([-1, -3], N), RNG.integers(4, 11, N)))
    cure = re.findall(r"data\.missing=\[(.*?)\]", warnings_of(read(frame)))
    assert cure == ["-3,-1", "sleep:-3,sleep:-1"]
    for codes in cure:
        assert read(frame, missing=codes.split(",")).X["sleep"].isna().tolist() == coded.tolist()
