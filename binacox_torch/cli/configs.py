"""Where the configs are, and how help shows them."""

import re
from pathlib import Path
from typing import Any

from .. import defaults

_PACKAGE = Path(__file__).parents[1]
# A wheel carries a copy of the checkout's conf folder inside the package.
FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_CHOSEN = ("network", "optimizer", "scheduler", "callbacks", "logger", "experiment")  # groups with alternatives


def default(name: str) -> Any:
    return getattr(defaults, name.upper())


def direction(metric: str) -> str:
    """Whether a better model has the least of a metric, or the most."""
    return "min" if metric == "val_loss" else "max"


def describe(command: str) -> str:
    """Every key with its default and its comment, read from the files as text."""
    lines = _keys(FOLDER / f"{command}.yaml", "")
    width = min(40, max(len(line.partition("  # ")[0]) for line in lines))
    rows = (f"  {key:{width}}  {comment}".rstrip() for key, _, comment in (line.partition("  # ") for line in lines))
    return "\nsettings, with their defaults:\n" + "\n".join(rows) + "\n"


def _keys(file: Path, prefix: str) -> list[str]:
    own = []
    groups = []
    sections: list[str] = []
    text = re.sub(r"\$\{default:(\w+)}", lambda match: str(default(match[1])), file.read_text(encoding="utf-8"))
    for line in text.splitlines():
        if match := re.fullmatch(r"  - (\w+): (\w+).*", line):
            group, choice = match.groups()
            choices = sorted(path.stem for path in (FOLDER / group).glob("*.yaml"))
            if choice == "accelerated":  # of fit, which has no use for mini-batches
                choices.remove("adam")
            if group in _CHOSEN and choice != "null":
                groups += ["", f"{group}={choice}  # one of {', '.join(choices)}"]
            if choice not in ("null", "none"):
                groups += ["", *_keys(FOLDER / group / f"{choice}.yaml", f"{group}.")]
        elif line in ("  - output", "  - cohort"):
            own += _keys(FOLDER / f"{line.split()[1]}.yaml", "")
        elif match := re.fullmatch(r"( *)(\w+):(?: ([^ ].*)|  #.*)?", line):
            indent, key, value = match.groups()
            sections[len(indent) // 2 :] = [key]
            own += [] if value is None else [f"{prefix}{'.'.join(sections)}={value}"]
    return own + groups
