"""Running unfolding methods over a grid of rates, noises and compressions."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from odl_mrt._checks import Array, Progress, integer, not_negative, optional_positive, positive
from odl_mrt.detector.modulo import fold
from odl_mrt.detector.simulation import ModuloDetector
from odl_mrt.experiments._arguments import listed
from odl_mrt.experiments._scene import Scene, fold_errors, image_norm
from odl_mrt.experiments.outcomes import Sweep, Trial
from odl_mrt.geometry import parallel_geometry, sinogram_space
from odl_mrt.phantoms import Phantom, from_image
from odl_mrt.theory.functions import projection_peak
from odl_mrt.unfolding.interface import unfold

# The default Ω times the phantom's radius: an image some 40 details across, and quick to unfold.
_DETAIL = 60
# The samples miss a little of the peak between them, and of the energy beyond the detector.
_BOUND_ROOM = 1.1


def sweep(
    phantom: Any,
    methods: Any = "auto",
    rates: float | Sequence[float] = (0.1, 0.2, 0.4, 0.6, 0.8),
    noises: float | Sequence[float] = (0, 0.01, 0.05, 0.15),
    compressions: float | Sequence[float] = 10,
    *,
    bandwidth: float | None = None,
    num_angles: int | None = None,
    bits: int | None = None,
    repeats: int = 1,
    seed: int = 0,
    progress: Progress | bool | None = True,
) -> Sweep:
    """Unfold a phantom by each method, at each rate, noise and compression.

    The projections are low-passed exactly, on a detector with quiet ends. All methods get the
    same readings, and are told the threshold, the geometry and the bandwidth.

    Parameters
    ----------
    phantom
        A 2-D `Phantom` or an ODL image, or a list of them.
    methods
        What `unfold` takes as its `method`: a name, a function or a subclass of `Unfolding`. Or
        a list of those, or a dictionary from labels to them. For options, give a dictionary of
        `unfold`'s arguments in a method's place, as in the example; so ``"method"`` is no
        label. ``"guaranteed"`` and ``"unlimited-sampling"`` are told the bounds that they need,
        unless you give them.
    rates
        The spacing over the Nyquist spacing, TΩ/π; each below 1.
    noises
        The standard deviation of Gaussian noise before the fold, in thresholds.
    compressions
        The projections' peak over 2λ.
    bandwidth, num_angles
        Ω and M. They default to ``60 / radius``, or the phantom's own band, and ``Ω · radius``.
    bits
        Of the converter; None for no rounding.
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
    if rates[-1] >= 1:
        raise ValueError(f"`rates` must be below the Nyquist rate 1, got {rates[-1]:g}")
    repeats, seed = integer("repeats", repeats), integer("seed", seed, 0)
    bits = None if bits is None else integer("bits", bits)
    bandwidth, num_angles = _resolution(phantoms, bandwidth, num_angles)

    # Every detector is laid out first, so that one that is too long costs no finished trials.
    scenes = [Scene(each, bandwidth, num_angles) for each in phantoms]
    scans = [
        (index, compression, scene.loud_radius(compression, rates[0]))
        for (index, scene), compression in itertools.product(enumerate(scenes), compressions)
    ]

    def cases() -> Iterator[_Case]:
        for (index, compression, radius), rate in itertools.product(scans, rates):
            threshold = scenes[index].threshold(compression)
            clean = scenes[index].projections(rate, radius)
            for noise, repeat in itertools.product(noises, range(repeats)):
                # Seeded by itself, so that a finer grid repeats the trials of a coarser one.
                draws = np.random.default_rng([seed, index, repeat]).normal(size=clean.shape)
                noisy = clean + noise * threshold * draws
                yield _Case(index, rate, noise, compression, threshold, clean, noisy)

    trials = (
        trial
        for number, case in enumerate(cases())
        for trial in case.trials(calls, bandwidth, bits, may_refuse=number > 0)
    )
    total = repeats * math.prod(map(len, (phantoms, calls, rates, noises, compressions)))
    converter = "" if bits is None else f", {bits} bits"
    title = f"Unfolding at Ω = {bandwidth:.4g} with {num_angles} views{converter}"
    return Sweep(title, tuple(_reported(trials, total, progress)))


@dataclass(frozen=True)
class _Case:
    """One sinogram before the fold, with and without its noise."""

    phantom: int
    rate: float
    noise: float
    compression: float
    threshold: float
    clean: Array
    noisy: Array

    def trials(
        self, calls: dict[str, dict[str, Any]], bandwidth: float, bits: int | None, may_refuse: bool
    ) -> Iterator[Trial]:
        spacing, (views, samples) = self.rate * math.pi / bandwidth, self.clean.shape
        geometry = parallel_geometry(views, spacing, samples // 2)
        readings = ModuloDetector(sinogram_space(geometry), self.threshold, bits=bits)(self.noisy)
        for label, call in calls.items():
            setting = label, self.phantom, self.rate, self.noise, self.compression
            known = {"threshold": self.threshold, "geometry": geometry, "bandwidth": bandwidth}
            known |= {"progress": False, **self._bounds(call["method"], readings.data, spacing)}
            try:
                result = unfold(readings, **(known | call))
            except Exception as error:
                if may_refuse and isinstance(error, ValueError):
                    yield Trial(*setting, math.nan, math.nan, False, str(error))
                    continue
                error.add_note(
                    f"In the sweep: {label} at rate {self.rate:g}, noise {self.noise:g} and "
                    f"compression {self.compression:g}"
                )
                raise
            errors = fold_errors(result.values, self.noisy, self.clean, self.threshold)
            wrong, harm = float(np.mean(errors != 0)), image_norm(errors) / image_norm(self.clean)
            yield Trial(*setting, wrong, harm, result.reliable, result.reason)

    def _bounds(self, method: Any, readings: Array, spacing: float) -> dict[str, float]:
        """Return what a method that rests on a theorem has to be told."""
        if method == "unlimited-sampling":
            return {"bound": _BOUND_ROOM * np.abs(self.noisy).max()}
        if method == "guaranteed":
            norm = math.sqrt(spacing) * np.linalg.norm(self.clean, axis=1).max()
            noise = np.abs(fold(readings - self.clean, self.threshold)).max()
            return {"norm": _BOUND_ROOM * norm, "noise": noise}
        return {}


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
    """Return the distinct values, easiest first."""
    return sorted(set(listed(name, values, check)))


def _resolution(
    phantoms: list[Phantom], bandwidth: float | None, num_angles: int | None
) -> tuple[float, int]:
    radius = max(projection_peak(phantom)[1] for phantom in phantoms)
    if (bandwidth := optional_positive("bandwidth", bandwidth)) is None:
        band = max(phantom.band_limit for phantom in phantoms)
        bandwidth = band if math.isfinite(band) else _DETAIL / radius
    views = round(bandwidth * radius) or 1
    return bandwidth, integer("num_angles", views if num_angles is None else num_angles)


def _reported(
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
