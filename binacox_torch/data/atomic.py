"""Writing results so that a failed or interrupted run never damages an earlier one."""

import errno
import json
import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TextIO

import pandas as pd

from ..errors import InputError

MARKER = "metrics.json"
MANIFEST = ".binacox-files.json"  # tells a run's files from the user's own
_WORK_PREFIX = ".binacox-staging-"
_JOURNAL = "moves.json"
_LOCK = "lock"  # which a run holds in its working folder, and the system frees however the run ends
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_HARMLESS = re.compile(r"[+-]+|[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]inf")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that takes the place of `path` only if the block succeeds."""
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():
        raise InputError(f"Cannot write {given}: it is a folder or a device. Name a file.")
    target = given.resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        with _explained(target, OSError):
            target.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch()
            yield temporary
            _flush(temporary)
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
            _flush_folder(target.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def new_folder(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder whose files replace the run in `path` only if the block succeeds.

    Files that no run wrote stay. One that has the name of a new file is kept with the suffix `.bak`. What a
    killed run left there is removed.
    """
    folder = Path(path).expanduser().absolute()
    with _explained(folder, OSError):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and the results need a folder. Choose another out=.")
        for left in list(filter(_is_abandoned, folder.glob(f"{_WORK_PREFIX}*"))):
            _clear(folder, left)
        _refuse_finished(folder, overwrite)
        created = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=_WORK_PREFIX, dir=folder))
    try:
        with _explained(folder), (work / _LOCK).open("a") as lock:
            with suppress(OSError):
                _take(lock)
            (work / "new").mkdir()
            yield work / "new"
            with _explained(folder, OSError):
                _refuse_finished(folder, overwrite)  # another run may have finished meanwhile
                _swap(folder, work)
    finally:
        _clear(folder, work)
        if created:
            with suppress(OSError):
                folder.rmdir()


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table that is safe to open in a spreadsheet, with floats that read back exactly.

    The index is written unless it is an unnamed index of integers.
    """
    numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
    safe = frame.reset_index(drop=numbered, allow_duplicates=True)
    for j, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(j, pd.Series([_as_text(cell) for cell in safe.iloc[:, j]], dtype=object))
    safe.columns = [_as_text(name) for name in safe.columns]
    with replacing(path) as temporary:
        safe.to_csv(temporary, index=False)


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell):
        cell = f"'{cell}"
    return cell.replace("\r", " ")  # some readers start a new row at a carriage return


def _refuse_finished(folder: Path, overwrite: bool) -> None:
    if (folder / MARKER).exists() and not overwrite:
        raise InputError(f"{folder} holds a finished run. Add overwrite=true to replace it, or choose another out=.")


def _is_abandoned(work: Path) -> bool:
    """Whether the run of this working folder was killed."""
    try:
        with (work / _LOCK).open("a") as lock:
            _take(lock)
    except BlockingIOError:
        return False
    except OSError:  # with no locks on this disk, only an unfinished swap shows it
        return (work / _JOURNAL).exists()
    return True


def _take(lock: TextIO) -> None:
    """Until the file is closed. Raises an OSError if it is taken, or cannot be."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _swap(folder: Path, work: Path) -> None:
    """Move the whole old run out, its marker first, and then the new run in, its marker last."""
    staged = work / "new"
    new = [file.relative_to(staged).as_posix() for file in sorted(staged.rglob("*")) if file.is_file()]
    (staged / MANIFEST).write_text(json.dumps(new))
    new = sorted({*new, MANIFEST}, key=lambda name: name == MARKER)
    old = sorted(_earlier_files(folder), key=lambda name: name != MARKER)
    moves = [(name, f"{work.name}/old/{name}") for name in old]
    moves += [(name, _spare_name(folder, name)) for name in new if name not in old and (folder / name).exists()]
    moves += [(f"{work.name}/new/{name}", name) for name in new]
    for name in new:
        _flush(staged / name)
    with replacing(work / _JOURNAL) as journal:
        journal.write_text(json.dumps(moves))
    for source, target in moves:
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        (folder / source).replace(folder / target)
    _flush_folder(folder)
    (work / _JOURNAL).unlink()
    for parent in sorted({parent for name in old for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):  # only the folders that the old run left empty
            (folder / parent).rmdir()


def _clear(folder: Path, work: Path) -> None:
    """Undo an unfinished swap, if there is one, and remove the working folder."""
    if (work / _JOURNAL).exists():
        for source, target in reversed(json.loads((work / _JOURNAL).read_text())):
            if _inside(source) and _inside(target) and (folder / target).exists() and not (folder / source).exists():
                (folder / target).replace(folder / source)
        (work / _JOURNAL).unlink()
    shutil.rmtree(work, ignore_errors=True)


def _earlier_files(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / MANIFEST).read_text())
    except (FileNotFoundError, ValueError):
        return set()
    return {name for name in [*names, MANIFEST] if _inside(name) and (folder / name).is_file()}


def _inside(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def _spare_name(folder: Path, name: str) -> str:
    return next(spare for i in count() if not (folder / (spare := f"{name}.bak{i or ''}")).exists())


def _flush(file: Path) -> None:
    with file.open("rb+") as handle:
        os.fsync(handle.fileno())


def _flush_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network drives cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _explained(path: Path, *expected: type[OSError]) -> Iterator[None]:
    """Turn a full disk, and the `expected` errors, into an InputError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if _disk_is_full(error):
            raise InputError(
                f"Cannot write {path}: the disk is full. Earlier results are untouched. "
                "Free some space, or write to another disk."
            ) from error
        if isinstance(error, expected):
            raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
        raise


def _disk_is_full(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    # torch.save reports a failed write as a RuntimeError with no errno.
    return any(sign in str(error) for sign in ("file write failed", "unexpected pos"))
