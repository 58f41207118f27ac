"""Saved fits of earlier formats, brought up to the present one."""

from typing import Any

FORMAT = 3  # a change to what is saved raises this, once a release, and adds a step below

Saved = dict[str, Any]


def migrated(state: Saved, version: int) -> Saved:
    for step in (_from_1, _from_2)[version - 1 :]:
        state = step(state)
    return state


def _from_1(old: Saved) -> Saved:
    layer = old["layer"]
    points = old["points"]
    tables = old["tables"]
    binning = {name.lstrip("_"): buffer for name, buffer in layer.items() if name not in ("weight", "_temperatures")}
    medians = binning["medians"][points["features"]].tolist()
    cuts = {"features": points["features"], "values": points["cuts"], "medians": medians}
    return {
        **{name: old[name] for name in ("inputs", "risk", "baselines", "summary", "notes", "versions")},
        "binning": binning,
        "penalised": {"weight": layer["weight"], "slopes": old["penalised_slopes"]},
        "points": {"cuts": cuts} | {name: points[name] for name in ("points", "covariate_points", "unit")},
        "findings": {name: tables[name] for name in ("cut_points", "candidates", "covariates")},
        "tuning": {"curve": tables["cv"], "traces": tables["path"]} if "cv" in tables else None,
    }


def _from_2(old: Saved) -> Saved:
    """Proxies served only the tests of cut-points, which now learn from the rows at hand what stands in for a gap."""
    inputs = dict(old["inputs"])
    columns = [proxy["column"] for proxy in inputs.pop("proxies", [])]
    inputs["gaps"] = [column for column in columns if column < len(inputs["feature_columns"])]
    return old | {"inputs": inputs}
