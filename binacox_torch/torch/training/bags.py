"""Inputs that are no table: a tensor of any length for each row, read when a batch needs it."""

import os
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from ...errors import InputError

SUFFIXES = (".pt", ".pth", ".npy", ".h5", ".hdf5")
_USUAL_ARRAYS = ("features", "feats")  # what slide pipelines call the embeddings, beside their coordinates

File: TypeAlias = str | os.PathLike[str]


class Indexable(Protocol):
    """A list of tensors, or a torch Dataset of them."""

    def __len__(self) -> int: ...

    def __getitem__(self, row: int, /) -> Any: ...


Input: TypeAlias = Tensor | Indexable  # one argument of a model, for all rows


class BagFiles(Dataset[Tensor]):
    """A Dataset of one bag for each patient: ``(patches, d)`` from a .pt, .npy or .h5 file, read at each use.

    A bag is a set of vectors, such as the embeddings of a slide's patches. Give the Dataset to ``SurvivalDataModule``
    or ``TrainedNetwork`` as one of the inputs.

    Floating-point values become float32, and a single ``(d,)`` vector is a bag of one. No code in a file is run.

    Args:
        paths: each patient's file, or a list of files whose patches are joined.
        array: which array of an .h5 file, or of a dict in a .pt file. By default it is the only one, or else
            ``features`` or ``feats``. One of coordinates, such as ``coords``, is read only if named here.

    Attributes:
        arrays_read: the names of the arrays that were read so far.

    Examples:
        >>> np.save("patient_1.npy", np.ones((120, 16)))
        >>> BagFiles(["patient_1.npy"])[0].shape
        torch.Size([120, 16])
    """

    arrays_read: frozenset[str] = frozenset()

    def __init__(self, paths: Sequence[File | Sequence[File]], array: str | None = None) -> None:
        self.paths = list(paths)
        self.array = array

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, row: int) -> Tensor:
        paths = self.files(row)
        if not paths:
            raise InputError("No path is given.")
        bags = [self._read(path) for path in paths]
        for path, bag in zip(paths, bags, strict=True):
            if bag.shape[1:] != bags[0].shape[1:]:
                raise InputError(f"The files {paths[0]} and {path} differ in their patches' shape.")
        return bags[0] if len(bags) == 1 else torch.cat(bags)

    def files(self, row: int) -> list[File]:
        """The paths of one patient's bag."""
        given = self.paths[row]
        return [given] if isinstance(given, str | os.PathLike) else list(given) if isinstance(given, Iterable) else []

    def _read(self, path: File) -> Tensor:
        file = Path(path).expanduser()
        if not file.is_file():
            others = "" if file.suffix.lower() in SUFFIXES else ", as .pt, .npy or .h5"
            raise InputError(f"There is no file {file}{others}.")
        try:
            values = self._values(file)
            bag = values.detach() if isinstance(values, Tensor) else torch.from_numpy(values)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the readers raise many types for a damaged file
            raise InputError(f"{file} is damaged, or holds no plain array ({type(error).__name__}).") from error
        return torch.atleast_2d(bag.float() if bag.is_floating_point() else bag)

    def _values(self, file: Path) -> Any:
        suffix = file.suffix.lower()
        if suffix not in SUFFIXES:
            raise InputError(f"{file} is none of {', '.join(SUFFIXES)}. Other files need a dataset of your own.")
        if suffix == ".npy":
            return np.load(file)
        if suffix in (".pt", ".pth"):
            saved = torch.load(file, "cpu", weights_only=True)
            return self._chosen(saved, file) if isinstance(saved, dict) else saved
        try:
            import h5py
        except ImportError:
            raise InputError(f"Reading {file} needs h5py. Install it with: pip install h5py") from None
        with h5py.File(file) as saved:
            return self._chosen(saved, file)[()]

    def _chosen(self, arrays: Any, file: Path) -> Any:
        names = list(arrays)
        if not self.array and names and all("coord" in str(name).lower() for name in names):
            raise InputError(
                f"{file} holds only {reprlib.repr(names)}: where the patches lie, not what they show. Extract their "
                "features first, and give the folder of those, such as CLAM's h5_files or TRIDENT's features_*."
            )
        wanted = [self.array] if self.array else names if len(names) == 1 else _USUAL_ARRAYS
        for name in wanted:
            if name in arrays:
                self.arrays_read |= {str(name)}
                return arrays[name]
        raise InputError(f"{file} holds {reprlib.repr(names)}. Name an array with bags.array=, or array= in Python.")


@dataclass(frozen=True)
class Selection:
    """Some rows of a Dataset, still unread."""

    dataset: Indexable
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, row: int) -> Tensor:
        return self.dataset[int(self.rows[row])]

    def __iter__(self) -> Iterator[Tensor]:
        return (self[row] for row in range(len(self)))


def arguments_of(inputs: Input | Sequence[Input], n: int | None = None) -> tuple[Input, ...]:
    """A user's ``inputs`` as a model's arguments, each with ``n`` rows, or else with as many as the first."""
    arguments = tuple(inputs) if isinstance(inputs, list | tuple) else (inputs,)
    lengths = {_length(argument) for argument in arguments}
    if None in lengths or len(lengths if n is None else {n, *lengths}) != 1:
        rows = "a row for each subject" if n is None else f"the length of time, {n}"
        raise InputError(
            f"Each input must be a tensor with {rows}, or a list or Dataset of as many tensors. A list of bags that "
            "is the only input goes in a tuple: (bags,)."
        )
    return arguments


def _length(argument: Any) -> int | None:
    if isinstance(argument, Tensor):
        return len(argument) if argument.ndim else None
    is_indexable = hasattr(argument, "__len__") and hasattr(argument, "__getitem__")
    return len(argument) if is_indexable and not hasattr(argument, "__array__") else None


def take(argument: Input, rows: np.ndarray) -> Any:
    """These rows as a model gets them: a tensor, or a list of bags."""
    if not isinstance(argument, Tensor):
        return list(Selection(argument, rows))
    index = torch.from_numpy(rows).to(argument.device)
    if argument.dtype == torch.uint8 and argument.ndim == 2:  # bin indexes stay feature-major, as the kernels read them
        return argument.T.index_select(1, index).T
    return argument.index_select(0, index)
