from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgb

import odl_mrt as mrt
from odl_mrt.experiments import Sweep, Trial, sweep
from odl_mrt.experiments.sweeps import _trials
from odl_mrt.experiments.sweeps._grading import fold_errors, height_error, image_norm
from odl_mrt.experiments.sweeps.scene import QUIET_SAMPLES, Scene
from odl_mrt.phantoms import Bernstein, Gaussian, disc, shepp_logan
from tests.support import relative_error, seeded, square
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
    rows = scene.projections(rate, scene.folding_radius(50, rate))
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


def recording(seen):
    def record(readings, threshold, spacing, *, geometry, bandwidth=1):
        known = {"spacing": spacing, "geometry": geometry, "bandwidth": bandwidth}
        seen.append(SimpleNamespace(readings=readings, threshold=threshold, **known))
        return unwrap(readings, threshold)

    return record


def test_a_function_is_told_what_it_names_and_has_not_bound():
    seen = []
    record = recording(seen)
    unaware = {"method": record, "bandwidth": None}
    small(Gaussian(0.2), {"told": record, "bound": partial(record, bandwidth=7), "not": unaware})
    assert [each.bandwidth for each in seen] == [20, 7, None]
    assert seen[0].spacing == pytest.approx(0.2 * np.pi / 20)
    assert np.allclose(np.diff(seen[0].geometry.det_grid.coord_vectors[0]), seen[0].spacing)
    assert seen[0].geometry.partition.shape == seen[0].readings.shape


@pytest.mark.parametrize("fan_angle", [0, 1.0])
@pytest.mark.parametrize("low_pass", [True, False])
def test_each_scan_measures_the_lines_of_its_geometry(fan_angle, low_pass):
    seen, phantom = [], disc(0.3).scaled((1, 0.6)).shifted((0.4, -0.2)) + disc(0.5)
    scan = {"fan_angle": fan_angle, "low_pass": low_pass, "num_angles": 5}
    [trial] = small(phantom, recording(seen), rates=0.1, compressions=0.4, **scan).trials
    [told], finer = seen, 25
    geometry, cells = told.geometry, told.geometry.det_partition
    fine = odl.uniform_partition(cells.min_pt, cells.max_pt, finer * cells.size)
    if fan_angle:
        assert geometry.src_radius * np.sin(fan_angle / 2) == pytest.approx(phantom.reach())
        assert geometry.motion_partition.extent == pytest.approx(2 * np.pi)
    radii = (geometry.src_radius, geometry.det_radius) if fan_angle else ()
    lines = phantom.sinogram(type(geometry)(geometry.motion_partition, fine, *radii))
    if low_pass:
        expected = mrt.LowPass(lines.space, 20)(lines).data[:, finer // 2 :: finer]
    else:
        expected = lines.data.reshape(5, -1, finer).mean(axis=2)
    assert np.abs(told.readings - expected).max() < 2e-3 * expected.max()
    assert told.threshold == pytest.approx(expected.max() / 0.8, rel=0.02)
    assert (told.bandwidth, trial.exact) == (20 if low_pass else None, True)


def test_a_low_passed_fan_is_band_limited_to_rounding_and_has_quiet_ends():
    fan = {"fan_angle": 1.0, "num_angles": 6, "compressions": 30}
    [trial] = small(shepp_logan(), "guaranteed", rates=0.4, **fan).trials
    assert "The result is proven" in trial.reason
    assert trial.error < 1e-12


def test_counts_are_poisson_and_their_harm_is_taken_after_the_logarithm():
    photons, bump, seen = 1e5, 4 * Gaussian(0.2), []

    def keeping(space, threshold):
        return lambda counts: seen.append((counts, threshold)) or mrt.fold(counts, threshold)

    def careless(readings, threshold):
        values = unwrap(readings, threshold)
        values[:, 90:96] += 2 * threshold
        return values

    scan = {"low_pass": False, "photons": photons, "detector": keeping, "rates": 0.1}
    right, wrong = small(bump, [unwrap, careless], **scan).trials
    [(counts, threshold)] = seen
    mean = photons * np.exp(-bump.radon(0, counts.space.grid.coord_vectors[1]))
    assert ((counts.data - mean) / np.sqrt(mean)).std() == pytest.approx(1, abs=0.05)
    assert (threshold, right.exact) == (photons / 6, True)
    assert right.error == pytest.approx(np.sqrt(mean.sum() / (mean @ mean)), rel=0.05)
    damage = np.zeros(mean.size)
    damage[90:96] = np.log(1 + 2 * threshold / mean[90:96])
    assert wrong.harm == pytest.approx(
        image_norm(damage) / image_norm(np.log(photons / mean)), 0.02
    )


def test_each_trial_has_its_error_and_its_time(monkeypatch):
    clock, seen = [0.0], []
    monkeypatch.setattr(_trials, "time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def slow(readings, threshold):
        clock[0] += 7
        return readings

    bump = Gaussian(0.3)
    quick, idle = small(bump, [recording(seen), slow], rates=0.1, noises=0.05).trials
    truth = bump.sinogram(seen[0].geometry).data
    found = unwrap(seen[0].readings, seen[0].threshold), seen[0].readings
    errors = [relative_error(values, truth) for values in found]
    assert [quick.error, idle.error] == pytest.approx(errors, rel=1e-4)
    assert (quick.seconds, idle.seconds) == (0, 7)
    assert replace(idle, seconds=1) == idle  # So that a seeded sweep equals its repetition.


def test_a_detector_of_ones_own_gets_a_seed_for_each_repeat():
    def noisy(space, threshold, seed):
        return mrt.ModuloDetector(space, threshold, readout_noise=0.1 * threshold, seed=seed)

    run = partial(small, Gaussian(0.2), unwrap, rates=0.1, detector=noisy, repeats=2)
    first, second = run().trials
    assert (first.exact, second.exact) == (True, True)
    assert 0.01 < first.error != second.error
    assert run().trials == (first, second)


def test_folds_of_a_wrong_height_are_harm_though_every_count_is_right():
    low = partial(mrt.ModuloDetector, threshold_error=-0.04)
    [trial] = small(Gaussian(0.2), unwrap, rates=0.1, detector=low).trials
    assert (trial.wrong_folds, trial.exact) == (0, False)
    assert 0.04 < trial.harm < 0.08  # The staircase is 4% too high, and rougher than the image.


def with_hysteresis(share, **faults):
    return lambda space, threshold: mrt.ModuloDetector(
        space, threshold, hysteresis=share * threshold, **faults
    )


def test_a_missed_fold_is_wrong_even_if_it_is_lower_than_the_threshold():
    [trial] = small(
        Gaussian(0.2),
        unwrap,
        rates=0.05,
        compressions=0.8,
        num_angles=4,
        detector=with_hysteresis(1.2),
    ).trials
    assert trial.wrong_folds > 0
    assert trial.harm > trial.error / 2 > 0.1


def test_right_counts_stay_right_however_far_a_wrong_height_adds_up():
    [trial] = small(
        Gaussian(0.2),
        unwrap,
        rates=0.02,
        compressions=6,
        num_angles=4,
        detector=with_hysteresis(0.5),
    ).trials
    assert trial.wrong_folds == 0
    assert trial.harm == pytest.approx(1 / 3, rel=0.15)  # Each fold is 2λ high for 1.5λ.


def test_repeats_get_new_noise_from_a_detector_or_a_warning(recwarn):
    run = partial(small, Gaussian(0.2), unwrap, repeats=2)
    first, second = run(detector=partial(mrt.ModuloDetector, noise=1e-3)).trials
    assert first.error != second.error
    run(detector=with_hysteresis(0.1))
    assert not recwarn.list
    with pytest.warns(UserWarning, match="same noise in every repeat"):
        run(detector=with_hysteresis(0, noise=1e-3))


@settings(seeded, max_examples=25)
@given(st.integers(1, 20), st.floats(0, 0.1), st.integers(3, 8), st.integers(0, 2**32))
def test_a_wrong_height_is_told_from_noise_and_rounding(compression, noise, bits, seed):
    rng, offsets = np.random.default_rng(seed), np.linspace(-2, 2, 300)
    clean = 2 * compression * np.maximum(1 - (offsets * rng.uniform(1, 2, (30, 1))) ** 2, 0)
    detector = mrt.ModuloDetector(odl.rn(clean.shape), 1, noise=noise, bits=bits, seed=seed)
    readings = detector(clean).data
    counts = np.rint((clean - readings) / 2)
    errors = readings + 2 * counts - clean
    assert height_error(errors, counts, clean, 1) == 0
    excess = (0.2 + 4 * noise + 4 / 2**bits) / compression / 2
    found, level = height_error(errors + excess * counts, counts, clean, 1), 2 / 2**bits
    assert found == pytest.approx(excess, rel=0.1, abs=level / 2 / compression)


def test_the_curves_are_medians_in_which_a_refusal_counts_as_the_worst():
    errors = {0: [0, 1e-16, 0.5], 0.1: [0.01, 0.02, np.nan], 0.2: [0.1, np.nan, np.nan]}
    trials = [
        Trial(method, 0, rate, noise, 10, 0, 0, noise == 0, "", scale * error)
        for rate in (0.1, 0.3)
        for noise, found in errors.items()
        for error in found
        for method, scale in ((r"_$\mine$", 1), ("other", 2 * rate))
    ]
    study = Sweep(r"$\bad$", tuple(trials))
    figure = study.error_figure()
    assert [ax.get_title() for ax in figure.axes] == [
        f"rate TΩ/π = {rate}, compression = 10" for rate in (0.1, 0.3)
    ]
    mine, trusted, other, _ = figure.axes[1].lines
    assert np.allclose(mine.get_xydata(), [[0, 0], [0.1, 0.02], [0.2, np.nan]], equal_nan=True)
    assert (trusted.get_xdata().tolist(), other.get_ydata()[1]) == ([0], pytest.approx(0.012))
    assert figure.axes[1].collections[1].get_offsets()[:, 0].tolist() == [0.1, 0.2]
    assert figure.legends[0].texts[-1].get_text() == "refused"
    assert [text.get_text() for text in figure.legends[0].texts[:2]] == [r"_$\mine$", "other"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert [ax.get_xlabel() for ax in study.error_figure("rate").axes] == ["rate TΩ/π"] * 3
    with pytest.raises(ValueError, match="unknown `over`"):
        study.error_figure("time")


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
        ({"fan_angle": 30}, "in radians"),
        ({"low_pass": "no"}, "True or False"),
        ({"photons": 1e30}, "`photons` must be at most"),
        ({"detector": mrt.Modulo(square(4), 1)}, "its own space and threshold"),
        ({"detector": mrt.Modulo, "bits": 8}, "for the default detector"),
        ({"detector": lambda space, threshold: None}, "must return an operator"),
        ({"detector": lambda space, threshold: lambda x: x.data[0]}, "readings of shape"),
        ({"methods": "guaranteed", "low_pass": False}, "bandwidth"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        small(**{"phantom": disc(), **mistake})


def test_labels_that_read_alike_are_refused():
    with pytest.raises(ValueError, match="one name"):
        small(disc(), {1: unwrap, "1": "auto"})
