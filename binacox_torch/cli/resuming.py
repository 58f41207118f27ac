"""What a stopped command leaves to go on from, and the command that does."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FINISHED = "finished_outcomes"  # the folder in out= that a screen resumes from
_CHECKPOINTS = {"train": "fold_*/last.ckpt", "fit": "last.ckpt"}


def checkpoint_folder(config: dict[str, Any]) -> Path:
    return Path(config["trainer"].get("default_root_dir") or Path(config["out"]) / "training").expanduser()


@contextmanager
def resumable(command: str, words: Sequence[str], config: dict[str, Any]) -> Iterator[None]:
    """An interrupt gains a note on how to go on. ``words`` are those that followed the command."""
    before = _checkpoints(command, config)
    try:
        yield
    except KeyboardInterrupt as stop:
        keys = {"out": config["out"]}  # whose default is the time of day
        finished = Path(config["out"]).expanduser() / FINISHED
        now = _checkpoints(command, config)
        written = [file for file in now if now[file] != before.get(file)]
        if written:
            folder = checkpoint_folder(config)
            keys["trainer.ckpt_path"] = str(folder if command == "train" else written[0])
            if Path(config["trainer"].get("ckpt_path") or "").expanduser().resolve() != folder.resolve():
                for file in now.keys() - written:  # of an earlier run, which resuming would mix into this one
                    file.replace(f"{file}.bak")
            kept = f"The last checkpoint is {max(written, key=now.__getitem__)}."
        elif command == "screen" and any(finished.glob("*.parquet")):
            kept = f"The finished outcomes are in {finished}."
        else:
            stop.add_note("This run had saved nothing yet.")
            raise
        others = [word for word in words if word.partition("=")[0].lstrip("+") not in keys]
        line = shlex.join(["binacox", command, *others, *(f"{key}={value}" for key, value in keys.items())])
        stop.add_note(f"{kept} To resume:\n  {line}")
        raise


def _checkpoints(command: str, config: dict[str, Any]) -> dict[Path, int]:
    """With the time at which each was written."""
    files = checkpoint_folder(config).glob(_CHECKPOINTS[command]) if command in _CHECKPOINTS else ()
    return {file: file.stat().st_mtime_ns for file in files}
