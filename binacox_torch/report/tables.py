"""Result tables as short text cells, for the terminal and the page alike."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

MODEL_NAMES = {"risk": "risk score (all features)", "points": "points model (cut-points, covariates)"}


def number(value: float) -> str:
    return (
        np.format_float_positional(value, 5, fractional=False, trim="-") if 1e-4 < abs(value) < 1e9 else f"{value:.5g}"
    )


def is_category(table: pd.DataFrame) -> pd.Series:
    """Whether each row's feature is an indicator such as ``stage=III``, whose cut-point means nothing."""
    return (table["cut_point"] == 0) & table["feature"].astype(str).str.contains("=", regex=False)


def cut_labels(table: pd.DataFrame) -> list[str]:
    rows = zip(table["feature"], table["cut_point"], is_category(table), strict=True)
    return [name if plain or np.isnan(cut) else f"{name} > {number(cut)}" for name, cut, plain in rows]


def cut_points(table: pd.DataFrame) -> pd.DataFrame:
    positions = table[["position_low", "position_high"]].to_numpy(float)
    return pd.DataFrame(
        {
            "cut-point": cut_labels(table),
            "position (95%)": [f"{number(low)} to {number(high)}" if low or high else "" for low, high in positions],
            **_groups(table),
            "hazard ratio (95%)*": _ratios(table, "conditional_low", "conditional_high"),
            "returns": _percents(table["frequency"]),
        }
    )


def held_out(table: pd.DataFrame) -> pd.DataFrame:
    tests = {"adjusted hazard ratio (95%)": _ratios(table, "low", "high"), "its p": _p_values(table["p"])}
    tests["log-rank p, unadjusted"] = _p_values(table["logrank_p"])
    return pd.DataFrame({"cut-point": cut_labels(table), **_groups(table), **tests})


def candidates(table: pd.DataFrame) -> pd.DataFrame:
    risks = ["higher" if side == "above" else "lower" for side in table["riskier"]]
    return pd.DataFrame({"candidate": cut_labels(table), "risk": risks, "returns": _percents(table["frequency"])})


def covariates(table: pd.DataFrame) -> pd.DataFrame:
    ratios = _ratios(table, "conditional_low", "conditional_high", ".4g")
    return pd.DataFrame({"covariate": table["covariate"], "hazard ratio per unit (95%)*": ratios})


def hazards(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"term": cut_labels(table), "p": _p_values(table["p"])})


def metrics(table: pd.DataFrame) -> pd.DataFrame:
    names = {"harrell_c": "Harrell's C", "uno_c": "Uno's C", "integrated_brier": "integrated Brier"}
    cells = {name: ["-" if np.isnan(value) else f"{value:.3f}" for value in table[key]] for key, name in names.items()}
    return pd.DataFrame({"model": [MODEL_NAMES[model] for model in table["model"]], **cells})


def as_text(table: pd.DataFrame) -> str:
    columns = [[str(name), *map(str, cells)] for name, cells in table.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  " + "  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _groups(table: pd.DataFrame) -> dict[str, list[str]]:
    return {
        f"events/n {side}": [f"{events}/{n}" for events, n in table[[f"events_{side}", f"n_{side}"]].to_numpy()]
        for side in ("below", "above")
    }


def _ratios(table: pd.DataFrame, low: str, high: str, form: str = "#.3g") -> list[str]:
    rows = table[["hazard_ratio", low, high]].to_numpy(float)
    texts = ([format(value, form).rstrip(".") for value in row] for row in rows)
    return ["too few events" if text[0] == "nan" else "{} ({} to {})".format(*text) for text in texts]


def _percents(shares: Iterable[float]) -> list[str]:
    return ["-" if np.isnan(share) else f"{share:.0%}" for share in shares]


def _p_values(values: Iterable[float]) -> list[str]:
    return ["-" if np.isnan(p) else f"{p:.2g}" for p in values]
