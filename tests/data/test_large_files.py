"""Small files stand in for large ones here: the sizes from which a file counts as large are lowered."""

import gzip

import numpy as np
import pandas as pd
import pytest

from binacox_torch import InputError
from binacox_torch.data.cohort.reading import read_cohort, read_rows
from binacox_torch.data.formats import files, limits


@pytest.fixture
def as_large(monkeypatch):
    def read(reader=read_cohort, **keys):
        with monkeypatch.context() as patch:
            patch.setattr(limits, "LARGE_BYTES", 20_000)
            patch.setattr(limits, "LARGE_CELLS", 3000)
            patch.setattr(files, "_CHUNK", 8000)
            return reader(**keys)

    return read


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((120, 40))).add_prefix("cg").mask(rng.random((120, 40)) < 0.05)
    table.insert(0, "id", [f"{k:05}" for k in range(120)])
    table.insert(9, "time", rng.exponential(size=120))
    return table.assign(event=rng.integers(2, size=120), reads=2**25 + 3 * rng.integers(30, size=120))


def assert_alike(large, plain):
    assert any("kept to 7 digits" in note for note in large.notes)
    assert large.X["cg7"].dtype == np.float32
    pd.testing.assert_frame_equal(large.X, plain.X, check_dtype=False, rtol=1e-6)
    pd.testing.assert_frame_equal(large.y, plain.y, rtol=1e-6)


@pytest.mark.parametrize("form", ["csv", "crlf", "cr", "gzip", "parquet", "commas"])
def test_a_large_table_reads_as_a_small_one(as_large, table, tmp_path, form):
    table["site"] = np.resize(["Zürich", "Oslo", "7"], 120)
    table["cg3"] = table["cg3"].astype(str).mask(table.index == 100, "<0.001")
    table["cg4"] = table["cg4"].mask(table.index == 90, -999)
    path = tmp_path / "cohort"
    if form == "parquet":
        table.to_parquet(path)
    else:
        marks = {"sep": ";", "decimal": ","} if form == "commas" else {}
        table = table.drop(columns="cg3") if marks else table
        text = table.to_csv(index=False, lineterminator={"crlf": "\r\n", "cr": "\r"}.get(form, "\n"), **marks).encode()
        path.write_bytes(gzip.compress(text) if form == "gzip" else text)
    large = as_large(path=path, missing=-999)
    assert_alike(large, read_cohort(path=path, missing=-999))
    assert large.X.index[7] == "00007"


def test_a_large_matrix_with_samples_in_columns_stays_float32(as_large, table, tmp_path):
    table[["id", "time", "event"]].assign(age=table["cg0"]).to_csv(tmp_path / "clinical.csv", index=False)
    table.set_index("id").filter(like="cg").T.to_csv(tmp_path / "betas.tsv", sep="\t", na_rep="NA")
    keys = {"path": tmp_path / "clinical.csv", "features_path": tmp_path / "betas.tsv", "covariates": "age"}
    large = as_large(**keys)
    assert_alike(large, read_cohort(**keys))
    assert large.X.to_numpy().dtype == np.float32
    assert as_large(read_rows, columns=["cg7", "age"], levels=[], **keys).X.to_numpy().dtype == np.float32


def test_a_large_file_is_refused_by_memory_and_its_faults_keep_their_line(as_large, table, tmp_path, monkeypatch):
    path = tmp_path / "cohort.csv"
    path.write_text(table.to_csv(index=False) + "x,1,2\n")
    with pytest.raises(InputError, match=r"Line 122 of cohort\.csv has 3 cells"):
        as_large(path=path)
    table.to_csv(path, index=False)
    monkeypatch.setattr(limits, "memory", lambda: 100_000)
    assert len(as_large(path=path).X) == 120
    with pytest.raises(InputError, match="too large for this computer"):
        read_cohort(path=path)
