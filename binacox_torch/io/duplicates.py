"""Rows that share an identifier. Counting a patient twice would overstate every finding."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from binacox_torch.data.wording import counted, listed
from binacox_torch.errors import InputError
from binacox_torch.io.features import Features

_CURE = "data.duplicates=first takes each one's first row, and data.duplicates=keep treats the rows as independent."


def settle_duplicates(
    ids: Sequence[str], features: Features, y: pd.DataFrame, rule: str, notes: list[str]
) -> tuple[np.ndarray, list[str]]:
    """A mask of the rows to keep, and the columns to drop because a patient's rows disagree on them."""
    seen: dict[str, int] = {}
    first = np.array([seen.setdefault(text, i) if text else i for i, text in enumerate(ids)])
    keep = first == np.arange(len(ids))
    later = np.flatnonzero(~keep)
    if not later.size:
        return keep, []
    who = listed(dict.fromkeys(ids[i] for i in later.tolist()), 3)
    if rule == "keep":
        notes.append(f"Warning: {counted(later.size, 'row')} with a repeated identifier count as independent: {who}.")
        return np.ones_like(keep), []
    if rule == "first":
        notes.append(f"Left out {counted(later.size, 'row')} that repeat an identifier, keeping the first: {who}.")
        return keep, []

    def disagreement(frame: pd.DataFrame) -> pd.DataFrame:
        a, b = (frame.iloc[rows].to_numpy() for rows in (later, first[later]))
        return pd.DataFrame((a != b) & ~(pd.isna(a) & pd.isna(b)), index=later, columns=frame.columns)

    if (outcome := disagreement(y).any(axis=1)).any():
        raise InputError(
            f"The identifier {ids[outcome.idxmax()]!r} is on several rows with different outcomes. If the column does "
            f"not identify patients, name the right one with data.id=. Otherwise, {_CURE}"
        )
    differing = disagreement(features.X)
    varying = list(differing.columns[differing.any()])
    asked = [name for name in varying if name in features.named or name in features.covariates]
    if asked or 2 * len(varying) >= features.X.shape[1] - len(features.covariates):
        name = (asked or varying)[0]
        raise InputError(
            f"The identifier {ids[differing[name].idxmax()]!r} is on several rows that differ in "
            f"{listed(asked or varying)}. Leave those columns out with data.exclude=[...], or choose: {_CURE}"
        )
    notes.append(f"Merged {len(ids):,} rows into {keep.sum():,}, one for each identifier: {who} had several.")
    if varying:
        notes.append(f"Warning: left out the columns that differ between one patient's rows: {listed(varying, 30)}.")
    return keep, varying
