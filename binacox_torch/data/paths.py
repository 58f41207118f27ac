"""The files that a user names. Nothing heavy is imported here, so that a command refuses a mistyped path at once."""

import os
import re
from collections.abc import Sequence
from difflib import get_close_matches
from glob import escape, glob
from pathlib import Path

from ..errors import InputError

_ENTRY = re.compile(r"""\s*('[^']*'|"[^"]*"|[^,]*[^,\s])""")  # of a list: quoted, or else bare


def data_files(value: str | Sequence[str], key: str) -> list[str]:
    """The names in the setting ``data.KEY``: one, a list, or a pattern with ``*``, unless a file has that name."""
    if not isinstance(value, str):
        if not value:
            raise InputError(f"data.{key} is an empty list. Name a file.")
        return [name for entry in value for name in data_files(str(entry), key)]
    name = os.path.expanduser(value)  # noqa: PTH111 (a pattern is no path)
    if os.path.lexists(name):
        return [value]
    entries = [entry.strip("'\"") for entry in _ENTRY.findall(value.removeprefix("[").removesuffix("]"))]
    if (value.startswith("[") and value.endswith("]")) or (len(entries) > 1 and os.path.lexists(entries[0])):
        return data_files(entries, key)
    pattern = "*".join(map(escape, name.split("*")))
    return sorted(glob(pattern)) or [str(data_file(value, key))]  # noqa: PTH207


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
