from functools import partial

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import odl_mrt as mrt
from odl_mrt.experiments import Sweep, Trial, sweep
from odl_mrt.experiments._scene import QUIET_SAMPLES, Scene, fold_errors
from odl_mrt.phantoms import Bernstein, Gaussian, disc, shepp_logan
from tests.support import square
from tests.theory.users import Unwrap

small = partial(sweep, rates=0.2, noises=0, compressions=3, bandwidth=20, progress=False)


def unwrap(readings, threshold):
    return np.unwrap(readings, period=2 * threshold)


def test_first_differences_fail_where_the_closed_form_says():
    # The steepest step of a Gaussian is peak · T / (width √e), and it must stay below λ.
    limit = 0.2 * np.e**0.5 * 40 / (2 * 5 * np.pi)
    rates = [0.95 * limit, 1.05 * limit]
    study = small(Gaussian(0.2), [unwrap, Unwrap], rates=rates, compressions=5, bandwidth=40)
    outcomes = [(trial.method, trial.exact) for trial in study.trials]
    assert outcomes == [("unwrap", True), ("Unwrap", True), ("unwrap", False), ("Unwrap", False)]


def test_harm_is_the_error_of_the_fbp():
    seen = {}

    def careless(readings, threshold):
        seen["right"] = unwrap(readings, threshold)
        seen["wrong"] = seen["right"].copy()
        seen["wrong"][:, 70:78] += 2 * threshold
        return seen["wrong"]

    [trial] = small(Gaussian(0.2).shifted((0.1, 0)), careless, num_angles=150, bandwidth=30).trials
    views, samples = seen["right"].shape
    geometry = mrt.parallel_geometry(views, 0.2 * np.pi / 30, samples // 2)
    fbp = mrt.FilteredBackProjection(mrt.ray_transform(square(256, half=1.8), geometry))
    error = fbp(seen["wrong"] - seen["right"]).norm() / fbp(seen["right"]).norm()
    assert trial.harm == pytest.approx(error, rel=0.05)
    assert (trial.wrong_folds, trial.reliable) == (8 / samples, False)


def test_the_scene_is_the_low_passed_sinogram_with_quiet_ends():
    head, rate = shepp_logan(), 0.016
    scene = Scene(head, 25, 6)
    rows = scene.projections(rate, scene.loud_radius(50, rate))
    plain = head.sinogram(mrt.parallel_geometry(6, rate * np.pi / 25, rows.shape[1] // 2))
    assert np.abs(mrt.LowPass(plain.space, 25)(plain).data - rows).max() < 1e-3
    assert scene.peak == pytest.approx(rows.max(), rel=0.01)
    assert np.abs(rows[:, np.r_[:QUIET_SAMPLES, -QUIET_SAMPLES:0]]).max() < rows.max() / 100


def test_methods_share_readings_with_the_stated_noise_and_bits():
    seen = []

    def spy(readings, threshold):
        seen.append(readings / threshold)
        return readings

    small(Gaussian(0.2), {"a": spy, "b": spy}, noises=0.1, repeats=2, bits=6)
    assert np.array_equal(seen[0], seen[1])
    assert not np.array_equal(seen[0], seen[2])
    assert seen[0][:, :40].std() == pytest.approx(0.1, rel=0.1)
    assert len(np.unique(seen[0])) == 2**6


def test_a_count_that_undoes_large_noise_is_not_wrong():
    noisy = np.array([1.2, 0.8, 0.8])
    assert fold_errors(noisy - [2, 2, 0], noisy, np.zeros(3), 1).tolist() == [0, -2, 0]


def test_any_phantom_in_any_unit_and_the_methods_that_need_bounds():
    image = Gaussian(0.2).sample(square(24))
    for phantom in (image, Bernstein(15), 1e-6 * disc(3000).shifted((500, 0))):
        study = small(phantom, ["guaranteed", "unlimited-sampling"], rates=0.1, bandwidth=None)
        assert [trial.exact for trial in study.trials] == [True, True]


def test_a_first_error_is_raised_and_a_later_refusal_is_counted():
    def choosy(readings, threshold):
        if readings.shape[1] < 170:
            raise ValueError("too <few>")
        return unwrap(readings, threshold)

    study = small(Gaussian(0.2), choosy, rates=[0.5, 0.1])
    assert [trial.exact for trial in study.trials] == [True, False]
    assert "choosy refused 1 of its trials" in str(study)
    assert "too &lt;few&gt;" in study._repr_html_()
    with pytest.raises(ValueError, match=r"In the sweep: choosy at rate 0\.5"):
        small(Gaussian(0.2), choosy, rates=0.5)


def test_progress_is_a_bar_or_a_function(capsys):
    steps = []
    small([Gaussian(0.2), Gaussian(0.3)], unwrap, progress=lambda *step: steps.append(step))
    assert (steps, capsys.readouterr().err) == ([("Sweep", 1, 2), ("Sweep", 2, 2)], "")
    small(Gaussian(0.2), unwrap, progress=True)
    assert "0/1" in capsys.readouterr().err


def test_tables_and_maps_tell_each_outcome():
    outcomes = {0.1: (0, False), 0.2: (0.004, True), 0.3: (0.2, True), 0.4: (0, True)}
    trials = [
        Trial(r"$\mine$", 0, rate, 0, 10, harm, harm, trusted, "")
        for rate, (harm, trusted) in outcomes.items()
    ]
    study = Sweep("A sweep", tuple(trials))
    rows = [" ".join(line.split()[2:]) for line in str(study).splitlines() if "mine" in line]
    assert rows == ["2 (1 doubted) 1 1 (1 trusted) 20%", "0.2"]

    figure = study.figure()
    [legend], [cells] = figure.legends, figure.axes[0].images[0].get_array()
    keys = zip(legend.get_patches(), legend.texts, strict=True)
    meaning = {to_rgb(patch.get_facecolor()): text.get_text() for patch, text in keys}
    expected = ["exact, doubted", "harm under 1%, trusted", "harmed, trusted", "exact, trusted"]
    assert [meaning[tuple(cell)] for cell in cells] == expected
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"rates": [0.5, 1]}, "below the Nyquist"),
        ({"noises": -0.1}, "`noises`"),
        ({"compressions": []}, "`compressions` is empty"),
        ({"methods": "best"}, "unknown `method`"),
        ({"methods": None}, "unknown `method`"),
        ({"methods": {"method": "omp", "order": 2}}, "has no option `order`"),
        ({"compressions": [2, 1e9], "methods": None}, "lower the compression"),
        ({"methods": []}, "`methods` is empty"),
        ({"methods": [lambda r, t: r, lambda r, t: r]}, "one name"),
        ({"phantom": np.ones((4, 4))}, "Phantom or an ODL image"),
        ({"phantom": 0 * disc()}, "is zero"),
        ({"rates": 1e-6}, "raise the lowest rate"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        small(**{"phantom": disc(), **mistake})


def test_labels_that_read_alike_are_refused():
    with pytest.raises(ValueError, match="one name"):
        small(disc(), {1: unwrap, "1": "auto"})
