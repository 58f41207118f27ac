"""The model file: a torch archive of tensors and built-in types."""

import os
import pickle
import zipfile
from collections.abc import Mapping
from typing import Any

import torch

from ..data.atomic import replacing
from ..data.paths import model_file
from ..errors import InputError
from .built_ins import from_built_ins, to_built_ins
from .fit import Fit
from .migration import FORMAT, Saved, migrated


def saved_form(fit: Fit) -> Saved:
    return {"binacox_model_format": FORMAT, "state": to_built_ins(fit)}


def restored(saved: Saved, source: str, *, trust: bool) -> Fit:
    version = saved["binacox_model_format"]
    if version > FORMAT:
        raise InputError(f"{source} has format {version}, and this binacox_torch reads up to {FORMAT}. Upgrade it.")
    fit: Fit = from_built_ins(Fit, migrated(saved["state"], version))
    if fit.network is not None:
        fit.network.open(trusted=trust)
    return fit


def write_model(path: str | os.PathLike[str], settings: Mapping[str, Any], fit: Fit) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        torch.save(saved_form(fit) | {"settings": _plain(settings)}, file)


def read_model(path: str | os.PathLike[str], *, trust: bool) -> tuple[dict[str, Any], Fit]:
    """The estimator's arguments, and its fit."""
    file = model_file(path)
    try:
        with zipfile.ZipFile(file) as archive:  # torch does not verify the checksums
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        saved = torch.load(file, map_location="cpu", weights_only=True)
    except (zipfile.BadZipFile, pickle.UnpicklingError, RuntimeError, EOFError, OSError):
        raise InputError(f"{file} is cut off, damaged or not a binacox model. Copy it again, or fit anew.") from None
    version = saved.get("binacox_model_format") if isinstance(saved, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{file} is a torch file, but not a binacox model. Use the model.pt that a fit wrote.")
    fit = restored(saved, str(file), trust=trust)
    return saved["settings"], fit


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, torch.device):
        return str(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range | set) else value
