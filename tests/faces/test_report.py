import base64
import re
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from conftest import add_design, make_cohort
from lifelines import KaplanMeierFitter
from matplotlib.figure import Figure
from PIL import Image

from binacox_torch import Binacox, InputError, plot_forest, plot_steps, plot_survival, simulate
from binacox_torch.cli import main

NAMES = {"x0": "<script>alert(1)</script>", "x1": r"=cost $\bad{ $5"}


def report(folder, X, y, *settings):
    pd.concat([X, y], axis=1).to_csv(folder / "cohort.csv", index=False)
    quick = ["solver=newton", "model.n_resamples=4", "model.n_folds=3"]
    assert main(["fit", f"data.path={folder / 'cohort.csv'}", f"out={folder / 'run'}", *quick, *settings]) == 0
    return (folder / "run/report.html").read_text("utf-8")


def test_the_page_is_self_contained_and_users_text_stays_text(tmp_path):
    X, y = make_cohort(700)
    design = ["data.strata=strata", "data.weights=weight", "data.entry=entry", "data.covariates=x2", "holdout=0.2"]
    page = report(tmp_path, X.rename(columns=NAMES), add_design(y), *design)
    assert "<script" not in page
    assert all(name in unescape(page) for name in NAMES.values())
    images = {base64.b64decode(data) for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)}
    drawings = sorted(tmp_path.glob("run/figures/*.svg"))
    assert images == {file.read_bytes() for file in drawings}
    assert len(images) == page.count("src=") == 14
    texts = {text for file in drawings for text in ElementTree.parse(file).getroot().itertext()}
    assert {*NAMES.values(), "at risk"} <= texts
    for file in drawings:
        with Image.open(file.with_suffix(".png")) as image:
            inches = float(ElementTree.parse(file).getroot().get("width").removesuffix("pt")) / 72
            assert (round(image.info["dpi"][0]), image.width) == (300, pytest.approx(300 * inches, abs=1))
    assert "href=" not in page
    assert "140 rows" in page
    assert not re.search(r"(^|,)=", (tmp_path / "run/cut_points.csv").read_text(), re.MULTILINE)


def test_an_empty_model_still_gets_a_page(tmp_path):
    X, y = make_cohort(100)
    page = report(tmp_path, X[["x2", "x4"]], y)
    assert "No cut-point was confirmed" in page
    assert "seed 0" in page
    assert "log-rank" not in page


def test_only_a_cut_point_that_seldom_returns_is_called_unstable(tmp_path, capsys):
    X, y = make_cohort(500)
    rng, caution = np.random.default_rng(0), "Under half of the subsamples"
    assert caution not in report(tmp_path, X, y) + capsys.readouterr().out
    proxies = pd.DataFrame(X[["x0"]].to_numpy() + rng.normal(size=(500, 100))).add_prefix("proxy")
    assert caution in report(tmp_path, proxies, y, "overwrite=true", "model.n_resamples=10")
    assert caution in capsys.readouterr().out


def test_the_plots_draw_the_models_numbers():
    X, y = make_cohort(500)
    model = Binacox(n_resamples=0, n_folds=3).fit(X, y)
    steps, curves, forest = Figure().subplots(3)
    cut, ratio = model.cut_point_table_.loc[0, ["cut_point", "hazard_ratio"]]
    x, level = plot_steps(model, "x0", X, ax=steps).lines[1].get_data()
    assert (x[1], level[1] / level[0]) == (cut, pytest.approx(ratio))
    high = y[X["x0"] > cut]
    times, drawn = plot_survival(model, "x0", X, y, ax=curves).lines[1].get_data()
    assert set(times) >= set(high["time"][high["event"]])
    assert set(curves.lines[3].get_xdata()) == set(high["time"][~high["event"]])
    np.testing.assert_allclose(
        drawn[:-1], KaplanMeierFitter().fit(high["time"], high["event"]).predict(times[:-1]), atol=1e-12
    )
    assert str(len(high)) in [text.get_text() for text in curves.texts]
    assert plot_forest(model, ax=forest).lines[0].get_xdata()[0] == model.cut_point_table_["corrected_hazard_ratio"][0]
    with pytest.raises(InputError, match="no cut-point"):
        plot_survival(model, "x4", X, y)


def test_the_cohort_is_accounted_for(tmp_path):
    X, y = make_cohort()
    X.loc[20:29, "x4"] = np.nan
    y.loc[:6, "time"] = np.nan
    report(tmp_path, X, y, "model.n_resamples=0", "gamma=0.05")
    assert pd.read_csv(tmp_path / "run/flow.csv").to_numpy().tolist() == [["read", 300], ["no outcome", 7]]
    table = pd.read_csv(tmp_path / "run/characteristics.csv", index_col=0)
    X, y = X[7:], y[7:]
    follow_up = KaplanMeierFitter().fit(y["time"], ~y["event"]).median_survival_time_
    assert float(table.loc["median follow-up (reverse Kaplan-Meier)", "fitted on"]) == follow_up
    assert table.loc["x4, median (quartiles)", "fitted on, missing"] == 10
    assert table.loc["x2: 3", "fitted on"].startswith(f"{(X['x2'] == 3).sum()} (")


def test_the_terminal_shows_every_finding_and_few_names(tmp_path, capsys):
    X, y, _ = simulate(n=1500, p=8, n_cut_points=1, sparsity=0)
    copies = pd.concat({f"copy_{k}": (k + 2) * y["time"] for k in range(24)}, axis=1)
    pd.concat([X, copies, y], axis=1).to_csv(tmp_path / "cohort.csv", index=False)
    settings = [f"data.path={tmp_path / 'cohort.csv'}", "holdout=0.3", "model.n_resamples=0", f"out={tmp_path / 'run'}"]
    assert main(["fit", *settings]) == 0
    printed = capsys.readouterr()
    assert all(f"\n  {name} > " in printed.out for name in X)
    assert "'copy_5' and 18 more" in printed.err
    assert "copy_23" in (tmp_path / "run/report.html").read_text("utf-8")
