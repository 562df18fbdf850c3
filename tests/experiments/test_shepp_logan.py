import pytest

import odl_mrt as mrt
from odl_mrt.experiments import shepp_logan_experiment
from tests.support import relative_error


def test_the_papers_experiment():
    comparison = shepp_logan_experiment()
    assert [run.folded.shape for run in comparison.runs] == [(300, 3263), (300, 5425)]
    for run in comparison.runs:
        assert run.unfolding_error < 1e-12
        assert run.reliable
        assert comparison.rmse(run.us_fbp) == pytest.approx(comparison.rmse(run.fbp), abs=1e-12)
        assert comparison.rmse(run.us_fbp) == pytest.approx(0.0556, abs=5e-5)
        ray = mrt.ray_transform(run.fbp.space, run.plan.geometry())
        fourier = mrt.FilteredBackProjection(ray, 300, "cosine")(run.unfolded)
        assert relative_error(fourier, run.fbp) < 1e-3


def test_one_threshold_needs_no_list_and_the_result_is_a_table_in_jupyter():
    comparison = shepp_logan_experiment(0.025, bandwidth=20, size=16)
    assert [run.plan.threshold for run in comparison.runs] == [0.025]
    assert "RMSE, US-FBP</td>" in comparison._repr_html_()


def test_the_figure_gives_errors_and_draws_a_detail_where_folds_would_look_like_noise():
    comparison = shepp_logan_experiment((0.05, 0.001), bandwidth=40, size=16)
    _, fringes, detail, *images = comparison.figure().axes[:6]
    assert fringes.images
    unfolded, readings = (line.get_ydata() for line in detail.lines)
    assert abs(unfolded).max() >= 4
    assert readings == pytest.approx(mrt.fold(unfolded, 1))
    assert len({ax.images[0].get_clim() for ax in images}) == 1
    assert all(f"{comparison.rmse(comparison.runs[0].fbp):.4f}" in ax.get_title() for ax in images)
