"""How a table's column of paths becomes the bags that a network reads."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import pandas as pd
import torch
from torch import Tensor
from torch.utils.data import Dataset

from ..data.wording import counted, listed
from ..errors import InputError
from ..torch.training.bags import BagFiles, Indexable
from ..torch.training.recipes import pack, unpack
from .inputs import Table

_SHOWN = 5  # faulty bags in a message


class PatientBags(Dataset[Tensor]):
    """A dataset whose faults name their patient."""

    def __init__(self, dataset: Indexable, patients: pd.Index) -> None:
        if len(dataset) != len(patients):
            raise InputError(
                f"bags.dataset has {counted(len(dataset), 'item')} for {counted(len(patients), 'key')}. Give one for "
                "each key."
            )
        self.dataset = dataset
        self.patients = patients

    def __len__(self) -> int:
        return len(self.patients)

    def __getitem__(self, row: int) -> Tensor:
        try:
            bag = self.dataset[row]
        except InputError as error:
            raise self._fault(row, str(error)) from None
        except MemoryError:
            raise self._fault(row, "The memory ran out while the bag was read. Lower batch_size.") from None
        except Exception as error:  # the user's dataset may raise anything
            raise self._fault(row, f"The dataset raised {error!r}.") from error
        if not isinstance(bag, Tensor):
            raise self._fault(row, f"The dataset gave a {type(bag).__name__}, and no tensor.")
        if not bag.numel():
            raise self._fault(row, "The bag is empty.")
        return bag

    def check(self, tell: Callable[[str], None]) -> int:
        """Read every bag, refuse all faulty ones at once, and say what was read. Returns a checksum of the files."""
        are_files = isinstance(self.dataset, BagFiles)  # another dataset may draw its values, or vary in shape
        faults = []
        widths = {}
        checksum = 0
        are_places = are_files
        for row in range(len(self)):
            try:
                bag = self[row]
            except InputError as error:
                faults.append(error)
                continue
            are_places = are_places and bag.shape[-1] == 2 and bool((bag % 1 == 0).all())
            if not bag.isfinite().all():
                faults.append(self._fault(row, "The bag holds NaN or infinite values."))
            elif are_files:
                widths[row] = bag.shape[-1]
                checksum = zlib.crc32(bag.contiguous().numpy().data, checksum)
        usual = int(torch.tensor([*widths.values()] or [0]).mode().values)
        for row in [row for row, width in widths.items() if width != usual]:
            faults.append(self._fault(row, f"A patch has {counted(widths[row], 'number')}, and in most bags {usual}."))
        if faults:
            shown = "".join(f"\n  {fault}" for fault in faults[:_SHOWN])
            raise InputError(
                f"{counted(len(faults), 'bag')} of {len(self):,} cannot be used. Mend or add their files, or leave "
                f"those patients out of the table.{shown}" + ("\n  ..." if len(faults) > _SHOWN else "")
            )
        if isinstance(self.dataset, BagFiles):
            files = counted(sum(len(self.dataset.files(row)) for row in widths), "file")
            names = sorted(self.dataset.arrays_read)
            array = f"the array {listed(names)}" if names else "each file's only array"
            tell(f"Read {counted(len(self), 'bag')} from {files}: {array}, with {counted(usual, 'number')} a patch.")
        if are_places:
            warnings.warn(
                "Each patch is two whole numbers, as its coordinates on a slide are. If that is what they are, give "
                "the folder of the patches' features instead.",
                stacklevel=2,
            )
        return checksum

    def _fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.patients.name or 'row'} {self.patients[row]}: {cause}")


@dataclass(eq=False)
class BagColumn:
    """The column that holds each row's files, or its key in a dataset of the user's."""

    name: str
    array: str | None = None  # as for BagFiles
    packed: Tensor | None = None  # the user's class and its arguments, which run no code until ``open`` trusts them

    @classmethod
    def of(cls, name: str, array: str | None, dataset: partial[Indexable] | None) -> Self:
        column = cls(name, array, None if dataset is None else pack(dataset))
        if dataset is not None and column.packed is None:
            raise InputError("bags.dataset cannot be pickled, so it could not be saved. Keep lambdas out of it.")
        column.open(trusted=True)
        return column

    def open(self, *, trusted: bool) -> None:
        self._dataset: Callable[[list[Any]], Indexable] = partial(BagFiles, array=self.array)
        if self.packed is not None:
            self._dataset = unpack("dataset", self.packed, trusted=trusted)

    def read(self, X: Table) -> PatientBags:
        if not isinstance(X, pd.DataFrame) or self.name not in X:
            raise InputError(f"The model reads a bag for each row. Give X a column {self.name!r} of their paths.")
        return PatientBags(self._dataset(X[self.name].tolist()), X.index)
