"""Running unfolding methods over a grid of rates, noises and compressions."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import odl

from odl_mrt._basics.checks import Progress, integer, not_negative, optional_positive, positive
from odl_mrt.detector.simulation import ModuloDetector
from odl_mrt.experiments._arguments import listed
from odl_mrt.experiments.sweeps._trials import Measurement, Setting
from odl_mrt.experiments.sweeps.outcomes import Sweep, Trial
from odl_mrt.experiments.sweeps.scene import Scene
from odl_mrt.phantoms import Phantom, from_image
from odl_mrt.theory.spaces.functions import projection_peak

# The default Ω times the phantom's radius. It resolves about 40 pixels across, and unfolds quickly.
_DETAIL = 60
_MOST_PHOTONS = 1e15  # Float64 holds no larger count exactly.


def sweep(
    phantom: Any,
    methods: Any = "auto",
    rates: float | Sequence[float] = (0.1, 0.2, 0.4, 0.6, 0.8),
    noises: float | Sequence[float] = (0, 0.01, 0.05, 0.15),
    compressions: float | Sequence[float] = 10,
    *,
    bandwidth: float | None = None,
    num_angles: int | None = None,
    low_pass: bool = True,
    fan_angle: float = 0.0,
    photons: float | None = None,
    detector: Callable[..., Any] | None = None,
    bits: int | None = None,
    repeats: int = 1,
    seed: int = 0,
    progress: Progress | bool | None = True,
) -> Sweep:
    """Unfold a phantom by each method, at each rate, noise and compression.

    The simulated detector is long enough that its ends do not fold. All methods get the same
    readings, the threshold and the geometry, and also the bandwidth if the signal is band-limited.

    Parameters
    ----------
    phantom
        A 2-D `Phantom` or an ODL image, or a list of them.
    methods
        What `unfold` takes as its `method`: a name, a function or a subclass of `Unfolding`. Or
        a list of those, or a dictionary from labels to them. For options, give a dictionary of
        `unfold`'s arguments in a method's place, as in the example; so ``"method"`` cannot be
        a label. ``"guaranteed"`` and ``"unlimited-sampling"`` get the bounds that they need from
        the true values, unless you give them. A function ``method(readings, threshold, ...)`` is
        given whichever of `spacing`, `bandwidth` and `geometry` its signature names.
    rates
        The spacing over the Nyquist spacing, TΩ/π; each below 1 unless `low_pass` is False.
    noises
        The standard deviation of Gaussian noise before the fold, in units of λ.
    compressions
        The projections' peak over 2λ; with `photons`, the open beam's count over 2λ.
    bandwidth, num_angles
        Ω, and the number of views. Ω defaults to the phantom's band limit, or else to
        ``60 / radius``. The views default to ``Ω · radius`` for each half turn.
    low_pass
        Whether the projections pass the ideal filter. If False, the scan is at native pixels: each
        reads the mean line integral over its width T, and Ω only sets the unit of `rates`.
    fan_angle
        The angle, in radians, that the phantom subtends at the source of a fan beam, which makes
        a full turn. Its detector is flat, and T is measured at the axis. 0 is a parallel beam.
    photons
        The open beam's count in a pixel. The detector then folds Poisson counts with the mean
        ``photons * exp(-projection)``, and the methods are told `air`.
    detector
        A function ``detector(space, threshold)`` that returns the operator to measure with, such
        as a `ModuloDetector` with faults. If it has a parameter `seed`, each repeat gives it
        another. A noisy detector without one adds the same noise every time, and is warned of.
    bits
        The resolution of the default detector, which is otherwise ideal; None for no rounding.
    repeats, seed
        The draws of the noise for each phantom and setting, and their seed.
    progress
        Whether to show a bar. Or a function of a stage's name, the trials done and their total.

    Notes
    -----
    An error in a method's first trial is raised, as it is likely a mistake. A later `ValueError`
    counts as a failed trial, so that a method may refuse the hard cases.

    Examples
    --------
    >>> from odl_mrt.phantoms import shepp_logan
    >>> methods = {f"order {n}": {"method": "differences", "order": n} for n in (1, 3)}
    >>> study = sweep(shepp_logan(), methods, rates=0.15, noises=0, progress=False)
    >>> [(trial.method, trial.exact, trial.reliable) for trial in study.trials]
    [('order 1', False, False), ('order 3', True, True)]
    """
    phantoms, calls = _phantoms(phantom), _calls(methods)
    rates, noises = _axis("rates", rates, positive), _axis("noises", noises, not_negative)
    compressions = _axis("compressions", compressions, positive)
    scan = _scan_options(low_pass, fan_angle, photons)
    if low_pass and rates[-1] >= 1:
        raise ValueError(f"`rates` must be below the Nyquist rate 1, got {rates[-1]:g}")
    repeats, seed = integer("repeats", repeats), integer("seed", seed, 0)
    make_detector = _detector_factory(detector, bits)
    bandwidth, num_angles = _resolution(phantoms, bandwidth, num_angles, full_turn=fan_angle > 0)

    # All detector lengths are found first, so that one that is too long is refused at once.
    scenes = [Scene(each, bandwidth, num_angles, **scan) for each in phantoms]
    scans = [
        (index, compression, scene.folding_radius(compression, rates[0]))
        for (index, scene), compression in itertools.product(enumerate(scenes), compressions)
    ]

    def measurements() -> Iterator[Measurement]:
        for (index, compression, radius), rate in itertools.product(scans, rates):
            scene = scenes[index]
            sinogram = scene.geometry(rate, radius), scene.projections(rate, radius)
            for noise, repeat in itertools.product(noises, range(repeats)):
                setting = Setting(index, rate, noise, compression)
                # The seed ignores the setting, so a finer grid repeats a coarser one's trials.
                yield Measurement(scene, setting, *sinogram, make_detector, [seed, index, repeat])

    def trials() -> Iterator[Trial]:
        for number, measurement in enumerate(measurements()):
            if number == 0 and repeats > 1 and detector is not None:
                measurement.warn_of_fixed_noise(detector)
            yield from measurement.trials(calls, may_refuse=number > 0)

    total = repeats * math.prod(map(len, (phantoms, calls, rates, noises, compressions)))
    title = [
        f"Unfolding at Ω = {bandwidth:.4g} with {num_angles} views",
        "" if low_pass else "native pixels",
        f"a fan of {math.degrees(fan_angle):.3g}°" if fan_angle else "",
        f"{photons:g} photons" if photons else "",
        f"{bits} bits" if bits else "",
        "a custom detector" if detector else "",
    ]
    return Sweep(", ".join(filter(None, title)), tuple(_with_progress(trials(), total, progress)))


def _scan_options(low_pass: bool, fan_angle: float, photons: float | None) -> dict[str, Any]:
    if not isinstance(low_pass, bool | np.bool_):
        raise TypeError(f"`low_pass` must be True or False, got {low_pass!r}")
    if (fan_angle := not_negative("fan_angle", fan_angle)) >= math.pi:
        raise ValueError(f"`fan_angle` is in radians and must be below π, got {fan_angle:g}")
    if (photons := optional_positive("photons", photons)) and photons > _MOST_PHOTONS:
        raise ValueError(f"`photons` must be at most {_MOST_PHOTONS:g}, got {photons:g}")
    return {"low_pass": low_pass, "fan_angle": fan_angle, "photons": photons}


def _detector_factory(detector: Callable[..., Any] | None, bits: int | None) -> Callable[..., Any]:
    if detector is None:
        return partial(ModuloDetector, bits=None if bits is None else integer("bits", bits))
    if isinstance(detector, odl.Operator) or not callable(detector):
        raise TypeError(
            "`detector` must be a function (space, threshold) that returns an operator, as each "
            f"setting has its own space and threshold; got {type(detector).__name__}"
        )
    if bits is not None:
        raise ValueError("`bits` is for the default detector; give them to your `detector` instead")
    return detector


def _phantoms(given: Any) -> list[Phantom]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise ValueError("`phantom` is empty")
    for item in items:
        if not (isinstance(item, Phantom) or hasattr(item, "space")):
            raise TypeError(
                f"`phantom` must be a 2-D Phantom or an ODL image, got {type(item).__name__}"
            )
    return [item if isinstance(item, Phantom) else from_image(item) for item in items]


def _calls(methods: Any) -> dict[str, dict[str, Any]]:
    """Return the arguments of `unfold` for each method, by its label."""
    if not isinstance(methods, Mapping) or "method" in methods:
        single = isinstance(methods, str | Mapping) or not isinstance(methods, Iterable)
        items = [methods] if single else list(methods)
        labelled = [(_label(item), item) for item in items]
    else:
        labelled = [(str(label), item) for label, item in methods.items()]
    if len(dict(labelled)) < len(labelled):
        raise ValueError("two of the `methods` have one name; give a dictionary of labels")
    if not labelled:
        raise ValueError("`methods` is empty")
    return {
        label: {"method": "auto", **call} if isinstance(call, Mapping) else {"method": call}
        for label, call in labelled
    }


def _label(method: Any) -> str:
    if isinstance(method, Mapping):
        options = (f"{key}={value}" for key, value in method.items() if key != "method")
        return ", ".join([_label(method.get("method", "auto")), *options])
    function = getattr(method, "func", method)  # A partial function has no name of its own.
    name = getattr(function, "__name__", type(method).__name__)
    return method if isinstance(method, str) else name


def _axis(name: str, values: float | Sequence[float], check: Any) -> list[float]:
    """Return the distinct values in increasing order, which puts the easiest first."""
    return sorted(set(listed(name, values, check)))


def _resolution(
    phantoms: list[Phantom], bandwidth: float | None, num_angles: int | None, full_turn: bool
) -> tuple[float, int]:
    radius = max(projection_peak(phantom)[1] for phantom in phantoms)
    if (bandwidth := optional_positive("bandwidth", bandwidth)) is None:
        band = max(phantom.band_limit for phantom in phantoms)
        bandwidth = band if math.isfinite(band) else _DETAIL / radius
    views = (round(bandwidth * radius) or 1) * (2 if full_turn else 1)
    return bandwidth, integer("num_angles", views if num_angles is None else num_angles)


def _with_progress(
    trials: Iterator[Trial], total: int, progress: Progress | bool | None
) -> Iterator[Trial]:
    if callable(progress):
        for done, trial in enumerate(trials, 1):
            progress("Sweep", done, total)
            yield trial
    elif progress:
        from tqdm import tqdm  # Its plain bar needs no widgets in Jupyter.

        yield from tqdm(trials, "Sweep", total, leave=False, unit="trial")
    else:
        yield from trials
