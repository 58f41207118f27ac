"""binacox cut"""

from typing import Any

import numpy as np
import pandas as pd

from ..core.bounds import read_edge
from ..data.cohort.collection import each_file
from ..data.cohort.reading import read_cohort, read_rows
from ..data.encoding import AbsentColumns
from ..errors import InputError
from ..estimator.one_marker import MarkerFit, fit_marker
from ..report.run import Run
from .common import Config, make_estimator, results, show_notes, with_faults, write_tables

_NO_JUMP = 1.0  # a penalty that no gradient exceeds: this command needs no risk score
_GROUPS = {2: ["low", "high"], 3: ["low", "middle", "high"]}


def run(config: Config) -> None:
    from ..report import marker_page  # matplotlib is slow to import

    known = _known(config["known"])
    if config["data"]["features"] is not None:
        raise InputError("binacox cut takes one marker, in marker=. Remove data.features, or use binacox fit.")
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        keys = config["data"] | {"features": [str(config["marker"])], "complete_cases": True}
        cohort = with_faults(read_cohort(**keys), config)
        show_notes(cohort.notes)
        estimator = make_estimator(config | {"trainer": {}, "n_jobs": 1}, cohort, gamma=_NO_JUMP, n_resamples=0)
        marker = fit_marker(estimator, cohort.X, cohort.y, config["groups"], known)
        done = Run.of(marker.model, cohort, slice(None), None)
        show_notes(done.notes[len(cohort.notes) :])
        write_tables(folder, cut_points=marker.table, groups=_with_groups(marker, config["data"]))
        write_tables(
            folder / "tables",
            statistics=marker_page.statistics(marker),
            medians=done.groupings[marker.name].medians(),
            known=marker.known,
            comparison=marker.comparison,
            cohorts=marker.model.cohort_table_,
        )
        metrics |= {"n": len(cohort.X), "events": done.fit.summary.events, "p": marker.scans[0].p}
        print("", marker_page.headline(marker, done), *marker_page.findings(marker, done), sep="\n")
        if config["report"]:
            marker_page.write_marker_report(marker, done, folder)


def _known(given: Any) -> list[float]:
    cuts = [read_edge(own) for own in ([] if given is None else given if isinstance(given, list) else [given])]
    if not np.isfinite(cuts).all():
        raise InputError(f'known is {given!r}; use a number such as 5 for over 5, or "known=>=5" for 5 or more.')
    return cuts


def _with_groups(marker: MarkerFit, data: Config) -> pd.DataFrame:
    """The user's own rows and cells, with each row's group last. It is empty where the marker is missing."""
    cuts = marker.model.cut_points_[marker.name]
    files = each_file(data)
    parts = []
    for cohort, keys in files.items():
        own: Config = data | {"path": keys.path, "features_path": keys.features_path}
        try:
            rows = read_rows(columns=[marker.name], levels=[], **own)
        except AbsentColumns:  # one of several files may lack it
            continue
        assert rows.table is not None
        values = rows.X[marker.name].to_numpy()
        table = pd.DataFrame({name: rows.table.written(name) for name in rows.table.names})
        groups = np.take(_GROUPS[len(cuts) + 1], cuts.astype(values.dtype).searchsorted(values))
        added: dict[str, Any] = {"file": cohort} if len(files) > 1 else {}
        added[f"{marker.name}_group"] = np.where(np.isnan(values), "", groups)
        parts.append(table.join(pd.DataFrame(added), rsuffix="_new"))
    return pd.concat(parts, ignore_index=True)
