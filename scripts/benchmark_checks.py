"""How often the checks on columns raise an alarm on real cohorts, and what they add to the time of reading.

python scripts/benchmark_checks.py [COHORT.csv ...]

Reads every SurvSet cohort as a file (it needs the `peers` extra), then each given file, which has the columns `time`
and `event`. Prints every column left out and every warning, so that each can be judged.
"""

import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from SurvSet.data import SurvLoader

from binacox_torch.data.checks import verdicts
from binacox_torch.data.cohort import cohort, features, followup, sources
from binacox_torch.data.cohort.reading import read_cohort

GENES = 20_000
CHECKS = {
    verdicts: ["by_values"],
    features: ["note_raw_counts"],
    cohort: ["find_repeats"],
    sources: ["is_row_index"],
    followup: ["check_flags", "check_dropped", "check_times", "note_rival_times"],
}


def survset(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Each cohort under its columns' own names, with the keys that read it."""
    loader = SurvLoader()
    for name in loader.df_ds["ds"]:
        frame = loader.load_dataset(name)["df"]
        keys: dict[str, Any] = {"id": "pid", "event_value": 1}
        if "time2" in frame:
            frame = frame[frame["time"] < frame["time2"]]
            keys |= {"entry": "time", "time": "time2"}
        if frame["pid"].duplicated().any():
            keys["duplicates"] = "keep"
        uses = Counter(re.sub("^(num|fac)_", "", column) for column in frame)
        plain = {column: column[4:] for column in frame if column[:4] in ("num_", "fac_") and uses[column[4:]] == 1}
        keys["categorical"] = [plain.get(column, column) for column in frame if column.startswith("fac_")]
        frame.rename(columns=plain).to_csv(folder / f"{name}.csv", index=False)
        yield folder / f"{name}.csv", keys


def false_alarms(files: Iterator[tuple[Path, dict[str, Any]]]) -> None:
    totals = Counter[str]()
    for path, keys in files:
        read = read_cohort(path=path, **keys)
        warnings = [note for note in read.notes if note.startswith("Warning:")]
        totals.update(cohorts=1, columns_kept=read.X.shape[1], cohorts_warned=bool(warnings))
        for note in [*warnings, *(note for note in read.notes if note.startswith("Left out what"))]:
            print(f"{path.name}: {note}")
    print(dict(totals), end="\n\n")


def added_time(path: Path) -> None:
    """CPU time inside the checks, against the rest of the same reading."""
    spent = 0.0

    def timed(check: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            start = time.process_time()
            result = check(*arguments)
            spent += time.process_time() - start
            return result

        return call

    repeats = 5
    with ExitStack() as stack:
        for module, names in CHECKS.items():
            for name in names:
                stack.enter_context(patch.object(module, name, timed(getattr(module, name))))
        start = time.process_time()
        for _ in range(repeats):
            shape = read_cohort(path=path).X.shape
        rest = time.process_time() - start - spent
    print(f"{path.name} {shape}: {rest / repeats:.2f} s, and the checks add {spent / rest:.1%}")


def simulated(folder: Path, rows: int, counts: bool) -> Path:
    rng = np.random.default_rng(0)
    values = rng.lognormal(rng.normal(2, 2, GENES), 1, (rows, GENES))
    frame = pd.DataFrame(rng.poisson(values) if counts else values.round(3)).add_prefix("gene")
    outcome = pd.DataFrame({"time": rng.integers(1, 3000, rows), "event": rng.integers(2, size=rows)})
    path = folder / f"simulated_{'counts' if counts else 'levels'}.csv"
    pd.concat([outcome, frame], axis=1).to_csv(path, index=False)
    return path


def main() -> None:
    given = [Path(name) for name in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as name:
        false_alarms(survset(Path(name)))
        false_alarms((path, {}) for path in given)
        for counts in (False, True):
            added_time(simulated(Path(name), 500, counts))
    for path in given:
        if pd.read_csv(path, nrows=0).shape[1] >= GENES:
            added_time(path)


if __name__ == "__main__":
    main()
