"""Names of genes, raw counts, lists of mutations, and samples named after their patients."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from binacox_torch import Binacox, normalise_counts
from binacox_torch.cli import main
from binacox_torch.data.cohort.reading import read_cohort, read_rows
from binacox_torch.data.encoding import Encoding
from binacox_torch.errors import InputError

N = 120
RNG = np.random.default_rng(0)
IDS = [f"P-{i}" for i in range(N)]
DEPTH = RNG.lognormal(0, 0.5, N)
LEVELS = RNG.lognormal(RNG.normal(5, 1, 40), 0.3, (N, 40))
HIGH = LEVELS[:, 0] > np.median(LEVELS[:, 0])
COUNTS = pd.DataFrame(RNG.poisson(LEVELS * DEPTH[:, None]), IDS, [f"ENSG{j:011}.4" for j in range(40)])
PATIENTS = pd.DataFrame({"time": RNG.exponential(100 / DEPTH / (1 + 5 * HIGH)).round(2), "event": RNG.random(N) < 0.9})
PATIENTS.index = pd.Index(IDS, name="patient_id")
MUTATED = pd.DataFrame(1.0 * (RNG.random((N, 3)) < 0.25), IDS, ["KRAS", "STK11", "TP53"])


@pytest.fixture
def file(tmp_path):
    def file(frame, name="matrix.csv", **options):
        frame.to_csv(tmp_path / name, **options)
        return str(tmp_path / name)

    return file


@pytest.fixture
def joined(file):
    def joined(frame, index=True, **keys):
        return read_cohort(path=file(PATIENTS, "patients.csv"), features_path=file(frame, index=index), **keys)

    return joined


def deseq(counts):
    logs = np.log(counts)
    return counts.div(np.exp(logs - logs.mean()).median(axis=1), axis=0)


def warnings_of(cohort):
    return " ".join(note for note in cohort.notes if note.startswith("Warning:"))


@pytest.mark.parametrize(
    ("trained", "new"),
    [
        ("GENE1", "gene1"),
        ("HLA-A", "HLA.A"),
        ("SOD3|6649", "SOD3.6649"),
        ("X53.0.0", "53-0.0"),
        ("Size (mm)", "Size..mm."),
        ("ENSG00000141510.4", "ENSG00000141510.17"),
        ("ENSMUSG00000059552", "ENSMUSG00000059552.2"),
    ],
)
def test_names_match_alike_everywhere(file, trained, new):
    encoding = Encoding([trained, "b"], {})
    frame = PATIENTS.assign(b=1.0, **{new: LEVELS[:, 0]})
    assert encoding.apply(frame, [])[:, 0].tolist() == LEVELS[:, 0].tolist()
    transposed = file(frame.T, "transposed.csv")
    for path in (file(frame), transposed):
        for cohort in (
            read_cohort(model=encoding, path=path),
            read_rows(columns=encoding.columns, levels={}, path=path),
        ):
            assert cohort.X[trained].tolist() == LEVELS[:, 0].tolist()


@pytest.mark.parametrize(
    ("trained", "new"),
    [(["CD4+"], ["CD4-"]), (["AC0123.1"], ["AC0123.2"]), (["Cat", "CAT"], ["CAT"]), (["Cat", "CAT"], ["cat"])],
)
def test_other_names_do_not_match(trained, new):
    with pytest.raises(InputError, match="lacks"):
        Encoding(trained, {}).apply(pd.DataFrame([[1.0]], columns=new), [])


def test_a_fit_on_the_columns_that_another_file_has(file, joined):
    other = COUNTS.iloc[:5, 3:9].rename(columns=lambda name: name[:-2]).assign(time="not read")
    for frame in (other, other.T):
        assert list(joined(COUNTS, shared_with=file(frame, "other.csv")).X) == list(COUNTS)[3:9]
    with pytest.raises(InputError, match="none of the features"):
        joined(COUNTS, shared_with=file(MUTATED, "other.csv"))


@pytest.mark.parametrize("totals", [["__no_feature", "__ambiguous"], ["N_unmapped", "N_noFeature"], ["X__no_feature"]])
def test_raw_counts_get_a_warning_and_a_normalisation(joined, totals):
    frame = COUNTS.assign(**dict.fromkeys(totals, 10**6))
    for layout in (frame, frame.T):
        assert list(joined(layout).X) == list(COUNTS)
        assert "data.normalise=true" in warnings_of(joined(layout))
        assert_allclose(joined(layout, normalise=True).X, deseq(COUNTS), rtol=1e-3)
    assert not warnings_of(joined(frame, normalise=True))
    assert not warnings_of(joined(deseq(COUNTS).round()))


def test_other_forms_of_raw_counts_get_the_warning(file, joined):
    assert "like raw counts" in warnings_of(joined(COUNTS, features=list(COUNTS)[:2]))
    assert "like raw counts" in warnings_of(joined(COUNTS.iloc[:, :12]))
    assert "like raw counts" in warnings_of(joined(COUNTS * 1.013))
    assert "undo the log, with 2**x - 1" in warnings_of(joined(np.log2(COUNTS + 1).round(4)))
    assert not warnings_of(joined(np.log2(deseq(COUNTS) + 1).round(4)))
    beside_counts = file(PATIENTS.assign(age=40 + np.arange(N) % 37).join(COUNTS))
    assert not warnings_of(read_cohort(path=beside_counts, features="age"))


def test_logs_are_not_normalised():
    logs = np.log2(COUNTS + 1)
    with pytest.raises(InputError, match="Undo the log"):
        normalise_counts(logs)
    with pytest.raises(InputError, match="Undo the log"):
        Encoding.learn(normalise_counts(COUNTS), []).apply(logs, [])


def test_depth_comes_from_all_the_counts_and_divides_only_them(file):
    others = {"age": RNG.integers(40, 80, N), "platelets": RNG.integers(100, 450, N), "z": RNG.normal(size=N)}
    path = file(PATIENTS.assign(**others).join(COUNTS))
    gene = COUNTS.columns[0]
    for normalise in (True, "ENSG*"):
        X = read_cohort(path=path, normalise=normalise, features=[gene, *others]).X
        assert_allclose(X, deseq(COUNTS)[[gene]].assign(**others), rtol=1e-3)
    with pytest.raises(InputError, match="negative values"):
        read_cohort(path=file(PATIENTS.join(np.log(COUNTS) - 5)), normalise=True)


def test_a_model_keeps_its_normalisation(file, tmp_path):
    with pytest.warns(UserWarning, match="normalise_counts"):
        Binacox(gamma=0.1, n_resamples=0, n_jobs=1).fit(COUNTS, PATIENTS)
    X = normalise_counts(COUNTS).iloc[:, :4]
    Binacox(n_resamples=0, n_folds=3, n_jobs=1).fit(X, PATIENTS).save(tmp_path / "model.pt")
    model = Binacox.load(tmp_path / "model.pt")
    assert list(model.cut_points_) == [COUNTS.columns[0]]
    deeper = (4 * COUNTS).rename(columns=lambda name: name[:-2])
    for which in ("risk", "card"):
        assert_allclose(model.predict(deeper[:7], model=which), model.predict(X[:7], model=which))
    with pytest.raises(InputError, match="counts of all the genes"):
        model.predict(deeper.iloc[:, :4])
    keys = [f"model.path={tmp_path / 'model.pt'}", f"data.path={file(deeper.T)}"]
    for card_only in (True, False):
        assert main(["predict", *keys, f"card_only={card_only}", f"out={tmp_path / 'p.csv'}", "overwrite=true"]) == 0
        assert pd.read_csv(tmp_path / "p.csv")["card_points"].tolist() == model.card_points(X)["points"].tolist()


def test_an_earlier_encoding_has_no_normalisation():
    encoding = Encoding.from_state({"columns": list(COUNTS), "levels": {}, "ordered": []})
    assert_allclose(encoding.apply(COUNTS, []), COUNTS)


@pytest.mark.parametrize("suffix", ["", "-T01-IM3"])
@pytest.mark.parametrize(
    "header", [["Tumor_Sample_Barcode", "Hugo_Symbol", "Variant_Classification"], ["sample", "gene", "effect"]]
)
def test_a_list_of_mutations(joined, header, suffix):
    pairs = MUTATED.stack()
    rows = [(who + suffix, gene, "Missense_Mutation") for who, gene in pairs[pairs == 1].index]
    rows += rows[:9] + [(who + suffix, "TP53", "Silent") for who in IDS[:20]]
    frame = pd.DataFrame(rows, columns=header).iloc[:, ::-1]
    cohort = joined(frame, index=False)
    assert cohort.X.to_dict() == MUTATED.to_dict()
    assert f"no mutation for {np.sum(MUTATED[20:].sum(axis=1) == 0)} patients" in warnings_of(cohort)
    new = joined(frame, index=False, model=Encoding(["tp53", "EGFR"], {}))
    assert new.X.sum().tolist() == [MUTATED["TP53"].sum(), 0]


def test_a_list_of_mutations_with_the_outcome_joined_to_it(file):
    variants = MUTATED.rename_axis(columns="Hugo_Symbol").stack().loc[lambda flags: flags == 1].reset_index(level=1)
    frame = PATIENTS.join(variants["Hugo_Symbol"]).assign(Variant_Classification="Missense_Mutation")
    path = file(frame, index_label="patient_id")
    assert "MAF file" in warnings_of(read_cohort(path=path))
    with pytest.raises(InputError, match=r"MAF file .* data\.features_path="):
        read_cohort(path=path, features="Hugo_Symbol")


def test_a_long_table_of_measurements(joined):
    assert joined(COUNTS.stack().rename_axis(["sample", "gene"]).rename("count")).X.to_dict() == COUNTS.to_dict()


@pytest.mark.parametrize("form", ["P-{}-T01-IM3", "P.{}.T01", "p-{}_tumour", "P-{}T", "P.{}"])
def test_samples_named_after_their_patients(joined, form):
    frame = MUTATED.set_axis([form.format(i) for i in range(N)])[::-1]
    for layout in (frame, frame.T):
        assert joined(layout).X.to_dict() == MUTATED.to_dict()


def test_several_samples_of_a_patient(joined):
    tumours, normals, later = (
        own.add_suffix(end, axis=0) for own, end in ((MUTATED, "_T1"), (0 * MUTATED, "_N"), (1 - MUTATED, "_T2"))
    )
    assert joined(pd.concat([normals, tumours])).X.to_dict() == MUTATED.to_dict()
    with pytest.raises(InputError, match=r"data\.sample_types="):
        joined(pd.concat([later, tumours]))
    assert joined(pd.concat([later, tumours]), sample_types=["T1", "T2"]).X.to_dict() == MUTATED.to_dict()
