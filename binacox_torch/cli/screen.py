"""binacox screen"""

from ..estimator.screen import screen
from ..io.cohort import read_cohort
from .common import Config, device_of, results, show, show_notes, write_tables


def run(config: Config) -> None:
    metrics = {"method": config["method"]}
    with results(config, metrics) as folder:
        cohort = read_cohort(**config["data"])
        show_notes(cohort.notes)
        if cohort.covariates:
            show_notes(["Screening ignores the covariates."])
        X = cohort.X.drop(columns=cohort.covariates)
        ranking = screen(X, cohort.y, config["method"], **config["model"] | {"device": device_of(config)})
        write_tables(folder, ranking=ranking)
        metrics |= {"n": len(X), "n_features": len(ranking)}
        show(f"Features by {config['method']}", ranking.round(4), 10)
