"""The keys of the `data` configuration group, checked and in one type each."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from ...errors import InputError
from ..cells import NUMBER, label
from ..wording import suggestion
from .conditions import Conditions, as_conditions

Names = tuple[str, ...]
FILE_KEYS = ("path", "features_path")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True)
class DataKeys:
    """conf/data/file.yaml describes each key."""

    path: str | None = None
    id: str | None = None
    where: Conditions = ()
    time: Names = ("time",)
    event: str = "event"
    event_value: Names = ()
    competing: Names = ()
    start_date: str | None = None
    end_date: Names = ()
    date_format: str | None = None
    horizon: str | None = None
    features: Names | None = None
    exclude: Names = ()
    categorical: Names = ()
    covariates: Names = ()
    cohort: str | None = None
    treatment: str | None = None
    control: str | None = None
    shared_with: Names = ()
    normalise: Names = ()
    strata: str | None = None
    weights: str | None = None
    entry: str | None = None
    never_at_risk: str = "refuse"
    cluster: str | None = None
    features_path: str | None = None
    features_id: str | None = None
    measure: str | None = None
    sample_types: Names = ()
    duplicates: str = "merge"
    missing: Names = ()
    complete_cases: bool = False
    undetected: Names = ()
    sheet: str | None = None
    features_sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> "DataKeys":
        """Hydra reads `2020` as an int and `true` as a bool, and gives one name where a list may stand."""
        takes_list = {field.name: field.type in (Names, Names | None) for field in fields(cls)}
        values: dict[str, Any] = {}
        for key, value in keys.items():
            if key not in takes_list:
                raise InputError(f"There is no setting data.{key}. {suggestion(key, takes_list)}")
            if key == "where":
                values[key] = () if value is None else as_conditions(value)
                continue
            if key == "complete_cases":
                if not isinstance(value, bool):
                    raise InputError(f"data.complete_cases is true or false, not {value!r}.")
                values[key] = value
                continue
            if key == "normalise" and value is False:
                continue
            if key in ("missing", "undetected") and isinstance(value, Mapping):
                value = [f"{name}:{code}" for name, codes in as_conditions(value) for code in codes]
            several = isinstance(value, Iterable) and not isinstance(value, str)
            if several and key in FILE_KEYS:  # each file is read by itself, with all the other keys
                value, several = next(iter(value), None), False
            if several and not takes_list[key]:
                raise InputError(
                    f"data.{key} takes one value, not the list {value}. If the brackets belong to it, quote it: "
                    f"\"data.{key}='...'\"."
                )
            if value is not None:
                texts = tuple(label(v) if isinstance(v, float) else str(v) for v in (value if several else [value]))
                values[key] = texts if takes_list[key] else texts[0]
        for key, spelled in (("separator", _SEPARATORS), ("decimal", {"comma": ",", "point": "."})):
            if key in values:
                values[key] = spelled.get(values[key], values[key])
        return cls(**values)

    @property
    def remembered(self) -> dict[str, list[str]]:
        """The keys in use that a model keeps, since new rows must be read alike: the outcome's, and data.undetected."""
        times = ("time",) if self.start_date is None else ("start_date", "end_date")
        keys = (*times, "entry", "event", "event_value", "competing", "horizon", "undetected")
        given = {key: value for key in keys if (value := getattr(self, key))}
        return {key: [value] if isinstance(value, str) else list(value) for key, value in given.items()}

    @property
    def keeps_repeats(self) -> bool:
        """Whether a patient may have several rows."""
        return self.duplicates == "keep" or (self.duplicates == "merge" and self.cluster is not None)

    def __post_init__(self) -> None:
        if self.path is None and self.features_path is not None:
            raise InputError("data.features_path needs data.path, the file that holds the outcome.")
        if (self.start_date is None) != (not self.end_date):
            raise InputError("A time from dates needs both data.start_date and data.end_date.")
        if self.control is not None and self.treatment is None:
            raise InputError("data.control needs data.treatment, the column of the arms.")
        if not self.time:
            raise InputError("data.time is empty. Name the column of follow-up times.")
        if self.duplicates not in ("merge", "first", "keep"):
            raise InputError(f"data.duplicates is merge, first or keep, not {self.duplicates!r}.")
        if self.horizon is not None and not (NUMBER.fullmatch(self.horizon) and float(self.horizon) > 0):
            raise InputError(f"data.horizon is a number over 0, in the unit of the times, not {self.horizon!r}.")
        if wrong := [entry for entry in self.undetected if not NUMBER.fullmatch(entry.rpartition(":")[2])]:
            raise InputError(f"data.undetected is a number, or a column and a number like mir21:41, not {wrong[0]!r}.")
        if self.never_at_risk not in ("refuse", "drop"):
            raise InputError(f"data.never_at_risk is refuse or drop, not {self.never_at_risk!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"data.decimal is point or comma, not {self.decimal!r}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"data.separator is tab, comma, semicolon, space or one character: {self.separator!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"data.encoding={self.encoding} is unknown. Try cp1252, cp1251, gbk or cp932.") from None
