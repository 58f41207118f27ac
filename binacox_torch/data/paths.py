"""The files that a user names. Nothing heavy is imported here, so that a command refuses a mistyped path at once."""

import os
from difflib import get_close_matches
from pathlib import Path

from ..errors import InputError


def data_file(name: str, key: str) -> Path:
    """The path in the setting ``data.KEY``, if something is there."""
    path = Path(name).expanduser()
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        near = " or ".join(map(repr, get_close_matches(path.name, [file.name for file in path.parent.glob("*")])))
        hint = f"Did you mean {near}?" if near else f"Quote a path with spaces: \"data.{key}='my file.csv'\"."
        raise InputError(f"There is no file {path.absolute()} (data.{key}). {hint}") from None
    except OSError:
        pass  # reading it will say why
    return path


def model_file(name: str | os.PathLike[str]) -> Path:
    file = Path(name).expanduser()
    if not file.is_file():
        cure = f"Did you mean {file / 'model.pt'}?" if file.is_dir() else "A fit writes one as model.pt in its folder."
        raise InputError(f"There is no model file at {file}. {cure}")
    return file
