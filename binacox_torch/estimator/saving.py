"""The model file: a torch archive of tensors and built-in types."""

import os
import pickle
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from ..errors import InputError
from ..io.atomic import replacing

FORMAT = 1  # a change to what is saved raises this, and adds a migration to read_model


def write_model(path: str | os.PathLike[str], settings: Mapping[str, Any], state: Mapping[str, Any]) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        torch.save({"binacox_model_format": FORMAT, "settings": _plain(settings), "state": state}, file)


def read_model(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    file = Path(path).expanduser()
    if not file.is_file():
        cure = f"Did you mean {file / 'model.pt'}?" if file.is_dir() else "A fit writes one as model.pt in its folder."
        raise InputError(f"There is no model file at {file}. {cure}")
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
    if version > FORMAT:
        raise InputError(f"{file} has format {version}, and this binacox_torch reads up to {FORMAT}. Upgrade it.")
    return saved["settings"], saved["state"]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, torch.device):
        return str(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range | set) else value
