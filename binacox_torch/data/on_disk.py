"""A matrix that is larger than memory: from Parquet, h5ad or .npy to an encoded copy on disk, a block at a time."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.kernels.runtime import chunks
from ..core.matrix import DiskArray, Matrix
from ..errors import InputError
from .cells import is_numeric
from .encoding import Encoding
from .formats.extras import reader

StrPath = str | os.PathLike[str]


class _File(NamedTuple):
    index: pd.Index  # of the rows
    dtypes: pd.Series  # by the name of each column
    read: Callable[[np.ndarray], pd.DataFrame]  # the columns at some rising positions


def encoded_on_disk(path: StrPath, named: Collection[str], notes: list[str]) -> tuple[Encoding, Matrix, pd.DataFrame]:
    """The last is a table with the rows' labels and no column. Of an AnnData file's ``obs``, the ``named`` are read."""
    with _opened(Path(path).expanduser(), named) as source:
        n = len(source.index)
        is_plain = source.dtypes.map(is_numeric).to_numpy(bool)
        width = is_plain.sum() + len(Encoding.learn(source.read(np.flatnonzero(~is_plain)), []).names)
        is_narrow = all(np.can_cast(dtype, np.float32) for dtype in set(source.dtypes[is_plain]))
        lines = DiskArray(width, n, np.float32 if is_narrow else np.float64)
        parts = []
        gaps: list[int] = []
        for block in chunks(len(is_plain), 2 * n):
            frame = source.read(np.arange(len(is_plain))[block]).set_axis(source.index)
            parts.append(Encoding.learn(frame, notes))
            values = parts[-1].values(frame, notes)
            lines[len(gaps) : len(gaps) + values.shape[1]] = values.T
            gaps += np.isnan(values).sum(0).tolist()
    encoding = Encoding.joined(parts)
    notes += encoding.about_gaps(gaps, n)
    return encoding, Matrix(lines), pd.DataFrame(index=source.index)


@contextmanager
def _opened(path: Path, named: Collection[str]) -> Iterator[_File]:
    if not path.is_file():
        raise InputError(f"There is no file {path.absolute()}. X is a table, or the path of a file that holds one.")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        with reader("pyarrow.parquet", path.name, "a Parquet file") as parquet, parquet.ParquetFile(path) as table:
            yield _parquet(table)
    elif start == b"\x89HDF":
        kind = "an AnnData file"
        with (
            reader("anndata", path.name, kind) as anndata,
            reader("h5py", path.name, kind) as h5py,
            h5py.File(path) as groups,
        ):
            yield _h5ad(groups, anndata, named)
    elif start == b"\x93NUM":
        with reader("numpy", path.name, "a NumPy file"):
            yield _npy(path)
    else:
        raise InputError(
            f"{path.name} is not Parquet, h5ad or .npy, the files that can be read a block at a time. Save it "
            "as one of those, or read it yourself and pass the table."
        )


def _parquet(file: Any) -> _File:
    schema = file.schema_arrow
    labels = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
    names = np.array([name for name in schema.names if name not in labels], object)

    def read(columns: list[str]) -> pd.DataFrame:
        return file.read(columns).replace_schema_metadata().to_pandas()

    index = read(labels).set_index(labels).index if labels else pd.RangeIndex(file.metadata.num_rows)
    kinds = pd.Series(schema.types, schema.names)[names]
    dtypes = {kind: read([name]).dtypes.iloc[0] for name, kind in kinds.drop_duplicates().items()}
    return _File(index, kinds.map(dtypes), lambda places: read(names[places].tolist()))


def _h5ad(file: Any, anndata: Any, named: Collection[str]) -> _File:
    obs, var = (anndata.io.read_elem(file[part]) for part in ("obs", "var"))
    obs = obs[[name for name in obs if name in named]]
    is_dense = hasattr(file["X"], "shape")
    matrix = file["X"] if is_dense else anndata.io.sparse_dataset(file["X"])

    def numbers(columns: slice) -> np.ndarray:
        if is_dense:
            return matrix[:, columns]
        rows = chunks(*matrix.shape) if matrix.format == "csr" else []  # whose columns lie all over the file
        return np.vstack([part.toarray() for part in [matrix[own][:, columns] for own in rows] or [matrix[:, columns]]])

    def read(places: np.ndarray) -> pd.DataFrame:
        own = places[places < len(var)]
        frame = pd.DataFrame(numbers(slice(own[0], own[-1] + 1)), obs.index, var.index[own]) if len(own) else obs[[]]
        return pd.concat([frame, obs.iloc[:, places[len(own) :] - len(var)]], axis=1)

    return _File(obs.index, pd.concat([pd.Series(matrix.dtype, var.index, object), obs.dtypes]), read)


def _npy(path: Path) -> _File:
    whole = np.load(path, mmap_mode="r")
    if whole.ndim != 2 or not is_numeric(whole.dtype):
        raise InputError(f"{path.name} holds {whole.dtype} of shape {whole.shape}; X needs (n, p) numbers.")
    names = np.array([f"x{j}" for j in range(whole.shape[1])], object)

    def read(places: np.ndarray) -> pd.DataFrame:
        columns = slice(places[0], places[-1] + 1) if len(places) else slice(0)
        # Each part has a map of its own, since the pages that a map has touched count as memory until it is closed.
        rows = [slice(None)] if whole.flags.f_contiguous else chunks(*whole.shape)
        parts = [np.array(np.load(path, mmap_mode="r")[own, columns]) for own in rows]
        return pd.DataFrame(np.concatenate(parts), columns=names[places])

    return _File(pd.RangeIndex(len(whole)), pd.Series(whole.dtype, names, object), read)
