"""Exports that are easy to misread. Each gives the right values, or a message whose cure works when pasted."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from lifelines import KaplanMeierFitter

from binacox_torch import Binacox
from binacox_torch.cli import main
from binacox_torch.data.checks.suspicions import suspicions
from binacox_torch.data.cohort.reading import read_cohort
from binacox_torch.data.encoding import Encoding
from binacox_torch.data.outcome import as_outcome
from binacox_torch.errors import FitWarning, InputError

N = 300
RNG = np.random.default_rng(0)
IDS = [f"P{i:03}" for i in range(N)]
LIFE = np.ceil(RNG.exponential(900, N))
TIME = np.minimum(LIFE, RNG.integers(300, 2500, N))
EVENT = TIME == LIFE
LUCK = RNG.random(N)
CLEAN = pd.DataFrame({"id": IDS, "time": TIME, "event": 1 * EVENT, "marker": RNG.normal(size=N).round(2)})
START = pd.Series(pd.Timestamp("2008-01-01") + pd.to_timedelta(RNG.integers(900, size=N), "D"))
DATES = {"start_date": "first", "end_date": "last"}
PROTEINS = pd.DataFrame(RNG.normal(5, 1, (N, 3)).round(4), IDS, ["GDF15", "IL6", "TNF"])
LONG = PROTEINS.stack().rename_axis(["SampleID", "Assay"]).rename("NPX").reset_index()


def after(days):
    return START + pd.to_timedelta(days, "D")


DATED = CLEAN.drop(columns="time").assign(first=START, last=after(TIME))


@pytest.fixture
def read(tmp_path):
    def read(frame, second=None, **keys):
        for key, own in {"path": frame, "features_path": second}.items():
            if own is not None:
                keys[key] = tmp_path / f"{key}.csv"
                keys[key].write_text(own if isinstance(own, str) else own.to_csv(index=False))
        return read_cohort(**keys)

    return read


def warnings_of(cohort):
    return " ".join(note for note in cohort.notes if note.startswith("Warning:"))


def pasted(message, key):
    """Each setting of the `key` in a message, as a shell and then Hydra read it."""
    written = re.findall(rf'"data\.{key}=[^"]+"|data\.{key}=[^\s;,]*[^\s;,.]', str(message))
    parsed = OverridesParser.create().parse_overrides(shlex.split(" ".join(written)))
    return [{key: override.value()} for override in parsed]


def in_python(frame):
    X = frame.drop(columns=["id", "time", "event"], errors="ignore")
    encoding = Encoding.learn(X, [])
    return " ".join(suspicions(encoding.apply(X, []), encoding, as_outcome(frame[["time", "event"]])))


def assert_outcome(cohort, time=TIME, event=EVENT):
    assert cohort.y["time"].tolist() == time.tolist()
    assert cohort.y["event"].tolist() == event.tolist()


def test_only_variants_that_change_a_protein_count(read):
    silent = [
        ("splice_region_variant,intron_variant", ""),
        ("splice_donor_region_variant&NMD_transcript_variant", ""),
        ("stop_retained_variant", ""),
        ("mature_miRNA_variant", ""),
        ("synonymous SNV", "Targeted_Region"),
        ("", "Silent"),
        ("missense_variant", "3'UTR"),
    ]
    altering = [
        ("missense_variant,splice_region_variant", ""),
        ("splice_donor_variant,intron_variant", ""),
        ("stop_gained&NMD_transcript_variant", ""),
        ("nonsynonymous SNV", ""),
        ("intron_variant", "Splice_Site"),
        ("", "Fusion"),
    ]
    rows = [(who, "TP53", "SNV", *kinds) for who, kinds in zip(IDS, silent + altering, strict=False)]
    header = ["Tumor_Sample_Barcode", "Hugo_Symbol", "VARIANT_CLASS", "Consequence", "Variant_Classification"]
    cohort = read(CLEAN[:13], pd.DataFrame(rows, columns=header))
    assert cohort.X["TP53"].tolist() == [0] * 7 + [1] * 6
    assert re.search(r"Counted 6 variants: .*1 Splice_Site, 1 Fusion.* 7 variants .*1 Silent", " ".join(cohort.notes))


@pytest.mark.parametrize("clock", [0, 0.6])
@pytest.mark.parametrize("form", [None, "%d/%m/%Y"])
@pytest.mark.parametrize("event", ["died", "event"])
def test_deaths_on_the_first_day(read, clock, form, event):
    time = np.where(EVENT & (LUCK < 0.05), 0, TIME)
    days = {"first": after(np.full(N, clock)), "died": after(time).where(EVENT), "last": after(TIME)}
    if form:
        days = {name: day.dt.strftime(form + " %H:%M" * (name == "first")) for name, day in days.items()}
    assert_outcome(read(DATED.assign(**days), start_date="first", end_date=["died", "last"], event=event), time)
    numbers = CLEAN.assign(died=np.where(EVENT, time, np.nan))
    assert_outcome(read(numbers, time=["died", "time"], event=event), time)


def test_clock_times_at_both_ends_are_kept(read):
    ends = after(TIME + (LUCK > 0.02) * 0.75)  # a few are at midnight
    cohort = read(DATED.assign(first=after(np.full(N, 0.5)), last=ends), **DATES)
    assert_outcome(cohort, TIME + np.where(LUCK > 0.02, 0.25, -0.5))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y"])
def test_day_numbers_among_dates(read, form):
    serials = (DATED["last"] - pd.Timestamp("1899-12-30")).dt.days
    written = DATED["last"].dt.strftime(form)
    frame = DATED.assign(first=START.dt.strftime(form), last=written.mask(LUCK < 0.3, serials))
    assert_outcome(read(frame, **DATES))
    with pytest.raises(InputError, match="'12021' in column 'last'"):
        read(frame.assign(last=written.mask(CLEAN.index == 5, "12021")), **DATES)


def test_dates_that_a_spreadsheet_has_swapped_are_refused(read):
    day = DATED["last"].dt
    swapped = day.strftime("%d/%m/%Y").mask(day.day <= 12, day.strftime("%Y-%d-%m"))
    with pytest.raises(InputError, match="swapped their day and month"):
        read(DATED.assign(first=START.dt.strftime("%d/%m/%Y"), last=swapped), **DATES)


@pytest.mark.parametrize("years_ago", [0, 42])
def test_two_digit_years(read, years_ago):
    age = (365 * (30 + 30 * LUCK)).round()
    days = {"first": after(-age - 365 * years_ago), "last": after(TIME - 365 * years_ago)}
    cohort = read(DATED.assign(**{name: day.dt.strftime("%m/%d/%y") for name, day in days.items()}), **DATES)
    assert_outcome(cohort, TIME + age)
    assert "two digits" in warnings_of(cohort)


def test_a_slip_in_a_two_digit_year_is_no_century(read):
    first = START.mask(CLEAN.index == 0, DATED["last"].max() + pd.Timedelta(days=9))
    with pytest.raises(InputError, match="negative"):
        read(DATED.assign(first=first.dt.strftime("%m/%d/%y"), last=DATED["last"].dt.strftime("%m/%d/%y")), **DATES)


def test_a_registry_codes_the_dead_as_0(read):
    frame = CLEAN.drop(columns="event").assign(vitalStatus=1 * ~EVENT)
    cure = pasted(warnings_of(read(frame, event="vitalStatus")), "event_value")[0]
    cohort = read(frame, event="vitalStatus", **cure)
    assert_outcome(cohort)
    assert not warnings_of(cohort)
    assert not warnings_of(read(frame.assign(vitalStatus=np.where(EVENT, "Dead", "Alive")), event="vitalStatus"))


@pytest.mark.filterwarnings("ignore:.*weights are not integers")
def test_the_median_survival_is_told(read):
    frame = CLEAN.assign(since=TIME * LUCK * (LUCK < 0.5), w=1 + 5 * (TIME > 900))
    for keys, own in (
        ({}, {}),
        ({"entry": "since"}, {"entry": frame["since"]}),
        ({"weights": "w"}, {"weights": frame["w"]}),
    ):
        median = KaplanMeierFitter().fit(TIME, EVENT, **own).median_survival_time_
        assert f"(median survival {median:g})" in read(frame, features="marker", **keys).notes[-1]
    assert "(median survival not reached by 100)" in read(CLEAN, horizon=100).notes[-1]


@pytest.mark.parametrize("unit", [1, 30])
def test_shuffled_visits_become_clusters(read, unit):
    patients = CLEAN.assign(time=np.ceil(TIME / unit))
    visits = patients.loc[patients.index.repeat(4)].sample(frac=1, random_state=0)
    visits = visits.assign(lab=np.random.default_rng(0).random(len(visits)))
    cohort = read(visits.drop(columns="id"))
    assert (cohort.y["cluster"].groupby(visits["id"].to_numpy()).nunique() == 1).all()
    assert cohort.y["cluster"].nunique() > 0.97 * N
    assert "repeated patients" in in_python(visits)


def test_what_goes_with_a_coarse_time_marks_no_patients(read):
    frame = CLEAN.assign(time=np.ceil(TIME / 30), score=np.round(TIME / 100 + LUCK))
    assert "cluster" not in read(frame).y


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (np.where(LUCK < 0.15, -1, np.arange(N) % 2), [-1]),
        (np.where(LUCK < 0.1, 91 + np.arange(N) % 4, np.arange(N) % 30), [91, 92, 93, 94]),
    ],
)
def test_codes_in_a_column_with_an_awkward_name(read, values, codes):
    frame = CLEAN.assign(**{"nodes (1988+), l'aine": values})
    cures = pasted(warnings_of(read(frame)), "missing")
    assert cures
    for cure in cures:
        assert read(frame, **cure).X.iloc[:, 1].isna().tolist() == np.isin(values, codes).tolist()


def test_honest_columns_that_look_like_codes_or_units(read):
    rng = np.random.default_rng(1)
    copies = {f"gene{j}": rng.choice([-1, 0, 1], N, p=[0.2, 0.6, 0.2]) for j in range(8)}
    assert not warnings_of(read(CLEAN.assign(**copies)))
    honest = {
        "nodes": np.r_[92, np.arange(N - 1) % 30],
        "dose": rng.choice([0.5, 1, 50, 90], N),
        "psa": rng.lognormal(2, 2, N),
        "share": 100 * LUCK,
        "height": np.where(LUCK < 0.5, rng.normal(120, 4, N), rng.normal(175, 7, N)),
    }
    assert not warnings_of(read(CLEAN.assign(**honest)))


@pytest.mark.parametrize(("factor", "spread", "share"), [(88.4, 0.4, 0.3), (10, 0.12, 0.06), (0.01, 0.05, 0.5)])
def test_two_units_in_one_column(read, factor, spread, share):
    frame = CLEAN.assign(lab=np.exp(spread * CLEAN["marker"]) * np.where(share > LUCK, factor, 1))
    told = warnings_of(read(frame))
    assert "'lab' may be in two units" in told
    assert "'lab' may be in two units" in in_python(frame)
    assert not warnings_of(read(frame, **pasted(told, "exclude")[0]))


@pytest.mark.parametrize("word", ["Not detected", "ND"])
def test_the_number_for_not_detected(read, word):
    cycles = (25 + 20 * LUCK).round(2)
    frame = CLEAN.assign(mir21=np.where(cycles < 39, cycles, word), crp=np.where(LUCK < 0.1, "<LOD", LUCK))
    told = warnings_of(read(frame))
    cure = pasted(told, "undetected")[0] if word != "ND" else {"undetected": {"mir21": 39}}
    cohort = read(frame, **cure)
    assert cohort.X["mir21"].tolist() == np.minimum(cycles, 39).tolist()
    assert cohort.X["crp"].min() == 0
    assert not warnings_of(cohort)


def test_a_stray_word_among_numbers(read):
    frame = CLEAN.assign(size=np.where(LUCK < 0.1, "Blank(s)", np.where(LUCK < 0.2, "pas fait (é)", LUCK)))
    with pytest.raises(InputError) as error:
        read(frame)
    assert read(frame, **pasted(error.value, "missing")[0]).X["size"].isna().tolist() == (LUCK < 0.2).tolist()


@pytest.mark.parametrize("keys", [{"missing": "markr:9"}, {"undetected": "markr:9"}, {"features_id": "markr"}])
def test_a_setting_that_names_no_column(read, keys):
    with pytest.raises(InputError, match=r"no column 'markr' .* Did you mean 'marker'"):
        read(CLEAN, **keys)


def test_a_code_with_a_colon_and_a_column_of_the_second_file(read):
    frame = CLEAN.assign(stage=np.where(LUCK < 0.2, "9:Unknown", np.where(LUCK < 0.6, "1:Early", "2:Late")))
    assert read(frame, missing="9:Unknown").X["stage"].isna().sum() == np.sum(LUCK < 0.2)
    assert np.isnan(read(CLEAN, LONG, missing=f"IL6:{PROTEINS['IL6'].iloc[0]}").X["IL6"].iloc[0])


def test_a_flag_that_repeats_a_left_out_column(read):
    had = np.where(EVENT, 0.5, 0.1) > LUCK
    flag = np.where(CLEAN.index < 3, had, ~had) * 1  # with a few stale cells
    later = after(TIME // 2).where(had)
    assert list(read(DATED.assign(DTREC=later, RECNENHUM=flag), **DATES).X) == ["marker"]
    assert list(read(CLEAN.assign(relapse_site=np.where(had, "liver", "none"), RECNENHUM=flag)).X) == ["marker"]
    assert "'RECNENHUM' was used, but" in warnings_of(read(CLEAN.assign(DTREC=later, RECNENHUM=flag)))
    history = read(DATED.assign(operated_on=after(-TIME).where(had), operated=had), **DATES)
    assert list(history.X) == ["marker", "operated"]
    assert not warnings_of(history)


def test_vital_status_beside_a_death_from_one_cause(read):
    name = "Vital status recode (study cutoff used)"
    frame = CLEAN.assign(event=1 * (EVENT & (LUCK < 0.6)), **{name: np.where(EVENT, "Dead", "Alive")})
    cohort = read(frame)
    assert list(cohort.X) == ["marker"]
    assert name in read(frame, **pasted(warnings_of(cohort), "features")[0]).X
    assert "'sex' was used, but" in warnings_of(read(frame.rename(columns={name: "sex"})))


def test_a_time_to_relapse_with_many_stale_cells(read):
    relapse = np.ceil(np.random.default_rng(2).exponential(1200, N))
    relapse[relapse >= TIME] = np.nan
    stale = np.flatnonzero(relapse > 0)[::12]
    relapse[stale] = TIME[stale] + 200
    assert f"exceeds the follow-up time in only {len(stale)} of" in warnings_of(read(CLEAN.assign(tr=relapse)))


@pytest.mark.parametrize("units", [",-,-,-", ",days,1=dead,10^9/L"])
def test_a_row_of_units(read, units):
    header, *body = CLEAN.to_csv(index=False).splitlines()
    cohort = read("\n".join([header, units, *body]))
    assert_outcome(cohort)
    assert "line 2" in " ".join(cohort.notes)


def assert_proteins(cohort):
    assert cohort.X.to_dict() == PROTEINS.to_dict()
    assert not warnings_of(cohort)


def test_olinks_long_export(read):
    codes = LONG["Assay"].map({"GDF15": 1, "IL6": 2, "TNF": 3})
    frame = LONG.assign(Index=LONG.index // 3, OlinkID="OID" + codes.astype(str), LOD=codes / 10, Panel="CVD")
    frame = frame.assign(QC_Warning=np.where(LONG.index % 7, "Pass", "Warning")).iloc[::-1, ::-1]
    assert_proteins(read(CLEAN, frame.to_csv(index=False, sep=";", decimal=",")))
    twice = pd.concat([frame, frame.query("Assay == 'IL6'").assign(OlinkID="OID4", Panel="Oncology", NPX=LUCK)])
    assert read(CLEAN, twice).X["IL6.1"].tolist() == LUCK[::-1].tolist()


def test_olinks_wide_export(read):
    top = "NPX data\nPanel,CVD,CVD,CVD,CVD,CVD\nAssay,GDF15,IL6,TNF,Plate ID,QC Warning\nOlinkID,OID1,OID2,OID3,,\n"
    body = PROTEINS.assign(plate=np.where(LUCK < 0.5, "a", "b"), qc="Pass").to_csv(header=False)
    assert_proteins(read(CLEAN, f"{top}{body}\nLOD,1,1,1,,\nMissing Data freq.,1%,0%,2%,,\n"))


def test_the_cures_for_other_long_tables(read):
    foreign = LONG.set_axis(["Probe_ID", "Stoff", "Wert"], axis=1)
    with pytest.raises(InputError, match="If 'Stoff' names what each row measures") as error:
        read(CLEAN, foreign, features_id="Probe_ID")
    assert_proteins(read(CLEAN, foreign, features_id="Probe_ID", **pasted(error.value, "measure")[0]))

    repeated = pd.concat([LONG, LONG[:9].assign(NPX=0.5)])
    with pytest.raises(InputError, match="more than once") as error:
        read(CLEAN, repeated)
    assert_proteins(read(CLEAN, repeated, **pasted(error.value, "duplicates")[0]))

    joined = LONG.merge(CLEAN.drop(columns="marker").rename(columns={"id": "SampleID"}))
    with pytest.raises(InputError, match="To make each a feature") as error:
        read(joined)
    assert_proteins(read(joined, **pasted(error.value, "features_path")[0]))


@pytest.mark.parametrize(("occasion", "name"), [("visit", "value"), ("phase", "marker"), ("phase", "platelet_count")])
def test_visits_are_no_features(read, occasion, name):
    visits = LONG.set_axis(["SampleID", occasion, name], axis=1).assign(hb=LONG["NPX"] + 8)
    assert read(CLEAN, visits, duplicates="first").X[name].tolist() == PROTEINS["GDF15"].tolist()


def test_a_long_table_of_words(read):
    calls = LONG[["SampleID", "Assay"]].assign(call=np.where(LONG["NPX"] > 5, "gain", "loss"))
    assert (read(CLEAN, calls).X == "gain").to_dict() == (PROTEINS > 5).to_dict()


def test_lost_leading_zeros(read):
    numbers = 500 * np.arange(1, N + 1) + 7  # some have all six digits
    padded = [f"{number:06}" for number in numbers]
    for own, others in ((numbers, padded), (padded, numbers)):
        matrix = PROTEINS.set_axis(others).T.rename_axis("gene").reset_index()
        assert read(CLEAN.assign(id=own), matrix).X.to_numpy().tolist() == PROTEINS.to_numpy().tolist()
    twins = pd.DataFrame({"id": ["07", "007", "8", "9"], "x": [1.5, 2.5, 3.5, 4.5]})
    assert read(CLEAN[:3].assign(id=[7, 8, 9]), twins).X["x"].tolist() == [3.5, 4.5]


def test_samples_with_a_prefix(read):
    assert_proteins(read(CLEAN, PROTEINS.add_prefix("plasma_", axis=0).rename_axis("sample").reset_index()))
    wide = pd.concat([(2 * PROTEINS).T.add_prefix("Peptides "), PROTEINS.T.add_prefix("LFQ intensity ")], axis=1)
    wide = wide.rename_axis("Gene names").reset_index()
    wide.insert(0, "Protein IDs", ["Q99988", "P05231", "P01375"])
    assert_proteins(read(CLEAN, wide))
    numbered = PROTEINS.set_axis([f"well_{i}" for i in range(N)]).rename_axis("sample").reset_index()
    assert "'well_0' is numbered after" in warnings_of(read(CLEAN.assign(id=range(N)), numbered))
    assert read(CLEAN, wide, measure="Peptides").X.to_dict() == (2 * PROTEINS).to_dict()


def test_a_model_remembers_how_its_outcome_was_made(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CLEAN.assign(event=1 * ~EVENT).to_csv("cohort.csv", index=False)
    shared = ["data.path=cohort.csv", "report=false", "overwrite=true"]
    keys = ["data.horizon=365", "data.event_value=0", "data.undetected=41"]
    assert main(["fit", *shared, *keys, "gamma=0.02", "model.n_resamples=0", "out=run"]) == 0
    capsys.readouterr()
    assert main(["validate", *shared, "model.path=run/model.pt", "out=check"]) == 0
    told = capsys.readouterr().err
    assert all(key in told for key in keys)
    assert main(["validate", *shared, *keys, "model.path=run/model.pt", "out=check"]) == 0
    assert "data." not in capsys.readouterr().err
    with pytest.warns(FitWarning, match="fitted on follow-up to 365"):
        Binacox.load("run/model.pt").validate(CLEAN[["marker"]], CLEAN[["time", "event"]])


@pytest.mark.parametrize("unit", [1e300, 1e-300])
def test_a_covariate_in_an_extreme_unit_is_adjusted_for(unit):
    X = pd.DataFrame({"marker": CLEAN["marker"], "z": np.log(TIME) + 4 * LUCK})
    plain, scaled = (
        Binacox(0.02, covariates=["z"], n_resamples=0).fit(X.assign(z=X["z"] * own), CLEAN[["time", "event"]])
        for own in (1, unit)
    )
    assert scaled.predict(X.assign(z=X["z"] * unit)) == pytest.approx(plain.predict(X), abs=1e-6)
    assert plain.covariate_table_["hazard_ratio"].notna().all()
    assert scaled.covariate_table_["hazard_ratio"].isna().all()
    assert "adjusted for 'z'" in " ".join(scaled.notes_)


@pytest.mark.parametrize("outcome", [{"time": 5, "event": 1}, {"strata": IDS}, {"event": TIME.max() == TIME}])
def test_a_cohort_with_no_pair_to_compare_is_refused(outcome):
    with pytest.raises(InputError, match="No two rows can be compared"):
        Binacox().fit(CLEAN[["marker"]], CLEAN[["time", "event"]].assign(**outcome))
