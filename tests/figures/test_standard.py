import io
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from spatialsmr import InputError
from spatialsmr.figures import plot_map, plot_shrinkage, plot_trace, save_figure, write_figures
from tests.figures.drawing import made_up_result, pixels, texts


@pytest.fixture
def fit():
    """What the figures read of a Fit, without the cost of sampling."""
    table, rng = made_up_result(), np.random.default_rng(0)
    draws = {name: (("chain", "draw"), rng.normal(size=(2, 50))) for name in ("intercept", "sigma")}
    draws["beta"] = (("chain", "draw", "covariate"), rng.normal(size=(2, 50, 2)))
    ratios = pd.DataFrame({"rate_ratio": 1.0, "lower": 0.5, "upper": 2.0}, index=["$^$", "age"])
    return SimpleNamespace(
        areas=pd.DataFrame(table.drop(columns="geometry")).iloc[::-1],
        geometry=table.geometry,
        parameters=pd.DataFrame({"r_hat": 1.0, "ess_bulk": 100.0}, index=["intercept", "$^$", "age", "sigma"]),
        posterior=xr.DataTree.from_dict({"posterior": xr.Dataset(draws, {"covariate": ["$^$", "age"]})}),
        extra_tables=lambda: {"rate_ratios": ratios},
        **table.attrs,
    )


def test_a_fit_and_its_table_give_the_same_map(fit):
    np.testing.assert_array_equal(pixels(plot_map(fit)), pixels(plot_map(made_up_result())))


def test_traces_hold_each_chain(fit):
    ax = Figure().add_subplot()
    plot_trace(fit, "age", ax=ax)
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], fit.posterior["posterior"]["beta"][..., 1])
    fit.converged = False
    assert {"intercept", "age", "sigma"} < set(texts(plot_trace(fit)))
    assert any("Not converged" in text for text in texts(plot_trace(fit)))
    with pytest.raises(InputError, match="intercept"):
        plot_trace(fit, "tau")


def test_the_standard_set(fit, tmp_path):
    written = write_figures(fit, tmp_path / "new", dpi=50)
    names = ["risk", "exceedance", "interval_width", "shrinkage", "trace", "rate_ratios"]
    assert [path.name for path in written] == [f"{name}.png" for name in names]
    assert set((tmp_path / "new").iterdir()) == set(written)
    with pytest.raises(InputError, match="already exists"):
        write_figures(fit, tmp_path / "new")
    with pytest.raises(InputError, match="png, pdf, svg"):
        write_figures(fit, tmp_path, formats=["jpg"])


def test_a_table_in_every_format_with_options(tmp_path):
    options = {"breaks": [0.123, 4.56], "title": "Heading", "width": "single"}
    assert len(write_figures(made_up_result(), tmp_path, formats=("png", "pdf", "svg"), dpi=254, **options)) == 12
    assert Image.open(tmp_path / "risk.png").width == pytest.approx(890, abs=1)
    risk, exceedance = ((tmp_path / f"{name}.svg").read_text(encoding="utf-8") for name in ("risk", "exceedance"))
    assert "<!-- 0.123 -->" in risk
    assert "<!-- 0.123 -->" not in exceedance
    assert "Heading" in exceedance
    assert "<text" not in risk


def test_pdfs_embed_truetype_however_they_are_saved(tmp_path):
    figure, direct = plot_map(made_up_result()), io.BytesIO()
    figure.savefig(direct, format="pdf")
    for content in (direct.getvalue(), save_figure(figure, tmp_path / "map.pdf").read_bytes()):
        assert b"/FontFile2" in content
        assert b"/Type3" not in content


@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
def test_files_are_the_same_each_time(kind, tmp_path):
    first, second = (save_figure(plot_map(made_up_result()), tmp_path / f"{name}.{kind}") for name in "ab")
    assert first.read_bytes() == second.read_bytes()


def test_settings_are_left_alone_even_by_threads():
    with mpl.rc_context({"font.size": 31}), ThreadPoolExecutor(3) as pool:
        before = mpl.rcParams.copy()
        list(pool.map(lambda seed: plot_map(made_up_result(seed=seed))._repr_png_(), range(6)))
        assert mpl.rcParams.copy() == before


@pytest.mark.parametrize("plot", [plot_map, plot_shrinkage])
def test_figures_show_in_notebooks_and_can_be_pickled(plot):
    copy = pickle.loads(pickle.dumps(plot(made_up_result())))
    assert Image.open(io.BytesIO(copy._repr_png_())).format == "PNG"


def test_pyplot_is_never_imported_and_the_layout_needs_no_matplotlib():
    script = """
import sys
from spatialsmr.figures import classes, layout, results
assert "matplotlib" not in sys.modules
from spatialsmr.figures import plot_map
from tests.figures.drawing import made_up_result
plot_map(made_up_result())._repr_png_()
assert "matplotlib.pyplot" not in sys.modules
"""
    root = __file__.rpartition("tests")[0] or "."
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root, check=False)
    assert done.returncode == 0, done.stderr
