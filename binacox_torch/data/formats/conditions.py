"""The spelling of data.where. A condition is data: it is compared with cells, and never run."""

import re
from collections.abc import Iterable, Mapping, Sequence

from ...errors import InputError
from ..cells import label

# Each column with its terms: a value, "a..b", ">=a" or "!=a". The empty term is a missing value.
Conditions = tuple[tuple[str, tuple[str, ...]], ...]

_FORMS = 'Write a value, a list or a range for each column: "data.where={arm:A,stage:[I,II],age:40..65}".'
_QUOTED = r"""'[^']*'|"[^"]*\""""
_ENTRY = re.compile(
    rf"\s*({_QUOTED}|[^:,]+?)\s*:\s*(\[(?:{_QUOTED}|[^\]])*\]|\{{[^}}]*\}}|{_QUOTED}|[^,\[{{]+?)\s*(?:,|$)"
)
_ITEM = re.compile(rf"\s*({_QUOTED}|[^,]+?)\s*(?:,|$)")
_BOUNDS = {"min": ">=", "max": "<="}


def as_conditions(value: object) -> Conditions:
    """From a mapping, or from its text where Hydra's grammar refuses it, as it does accents and `>`."""
    if isinstance(value, str):
        value = _parsed(value.strip())
    if not isinstance(value, Mapping):
        raise InputError(f"data.where is {value}. {_FORMS}")
    return tuple((str(name), _terms(terms)) for name, terms in value.items())


def offer(conditions: Conditions, name: str, terms: Sequence[str]) -> str:
    """The argument, ready for a shell, that adds `terms` on the column `name` to the user's `conditions`."""
    merged = dict(conditions)
    merged[name] = (*merged.get(name, ()), *terms)
    entries = []
    for column, own in merged.items():
        written = ",".join(_written(term) for term in own)
        key = column if re.fullmatch(r"[\w. -]+", column) else f"'{column}'"
        entries.append(f"{key}:{written}" if len(own) == 1 else f"{key}:[{written}]")
    return '"data.where={' + ",".join(entries) + '}"'


def _written(term: str) -> str:
    if not term:
        return "null"
    return term if re.fullmatch(r"[\w.+-]+", term) else f"'{term}'"


def _terms(value: object) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        if not value or set(value) - set(_BOUNDS):
            raise InputError(f"A range in data.where has a min, a max or both, not {value}. {_FORMS}")
        return tuple(_BOUNDS[side] + label(bound) for side, bound in value.items() if bound is not None)
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items:
        raise InputError(f"data.where has an empty list, which no row matches. {_FORMS}")
    return tuple("" if item is None else label(item) for item in items)


def _parsed(text: str) -> dict[str, object]:
    entries = list(_ENTRY.finditer(text[1:-1]))
    if text[:1] + text[-1:] != "{}" or "".join(entry[0] for entry in entries) != text[1:-1]:
        raise InputError(f"data.where={text} cannot be read. {_FORMS}")
    parsed: dict[str, object] = {}
    for entry in entries:
        name = str(_unquoted(entry[1]))
        if name in parsed:
            raise InputError(f"data.where names {name!r} twice. {_FORMS}")
        if entry[2].startswith("["):
            parsed[name] = [_unquoted(item) for item in _ITEM.findall(entry[2][1:-1])]
        else:
            parsed[name] = _parsed(entry[2]) if entry[2].startswith("{") else _unquoted(entry[2])
    return parsed


def _unquoted(text: str) -> str | None:
    if text == "null":
        return None
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text
