"""One sinogram of a sweep: measuring it, having each method unfold it, and grading the results."""

import inspect
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array, real_array
from odl_mrt._basics.operators import Space
from odl_mrt._basics.warnings import warn_caller
from odl_mrt.detector.modulo import fold
from odl_mrt.detector.simulation import ModuloDetector
from odl_mrt.experiments._scanner import LEAST_PHOTONS
from odl_mrt.experiments.sweeps._grading import errors_of_folds, image_norm
from odl_mrt.experiments.sweeps.outcomes import Trial
from odl_mrt.experiments.sweeps.scene import Scene
from odl_mrt.geometry import sinogram_space
from odl_mrt.unfolding.base import Unfolding
from odl_mrt.unfolding.interface import unfold
from odl_mrt.unfolding.result import UnfoldingResult

# The samples miss a little of the peak between them, and of the energy beyond the detector.
_BOUND_MARGIN = 1.1


@dataclass(frozen=True)
class Setting:
    """A phantom's place in its list, and what a sweep varies."""

    phantom: int
    rate: float
    noise: float
    compression: float

    def trial(self, method: str, *outcome: Any, **named: Any) -> Trial:
        """Return the record of a method's outcome here."""
        return Trial(
            method, self.phantom, self.rate, self.noise, self.compression, *outcome, **named
        )


class Measurement:
    """One simulated scan: the detector's input, with and without noise, and its readings."""

    def __init__(
        self,
        scene: Scene,
        setting: Setting,
        geometry: tomo.Geometry,
        projections: Array,
        detector: Callable[..., Any],
        seed: list[int],
    ) -> None:
        self._scene, self._setting, self._geometry = scene, setting, geometry
        self._threshold, self._spacing = (
            scene.threshold(setting.compression),
            scene.spacing(setting.rate),
        )
        rng = np.random.default_rng(seed)
        noise = setting.noise * self._threshold * rng.normal(size=projections.shape)
        self._clean = projections if scene.photons is None else scene.photons * np.exp(-projections)
        self._noisy = noise + (self._clean if scene.photons is None else rng.poisson(self._clean))
        self._image_norm = image_norm(projections)

        space = sinogram_space(geometry)
        operator = _with_arguments(detector, seed=int(rng.integers(2**63)))(space, self._threshold)
        if not callable(operator):
            raise TypeError(f"`detector` must return an operator, got {type(operator).__name__}")
        self._space, self._height = space, _fold_height(operator)
        self._readings = real_array("readings", operator(space.element(self._noisy.copy())))
        if self._readings.shape != space.shape:
            raise ValueError(
                f"`detector` must give readings of shape {space.shape}, got {self._readings.shape}"
            )

    def warn_of_fixed_noise(self, detector: Callable[..., Any]) -> None:
        """Warn if a user's detector adds the same noise in every repeat, whatever the seed."""
        blank = self._scene.photons or 0.0
        first, second = (
            _readings_of(detector, self._space, self._threshold, blank, seed) for seed in (1, 2)
        )
        # Every view of an empty scan is the same, unless the detector adds something random.
        if np.array_equal(first, second) and np.ptp(first, axis=0).any():
            warn_caller(
                "`detector` adds the same noise in every repeat, so the spread of the trials is "
                "too small; give it a parameter `seed`, and pass that on to its operator",
                UserWarning,
            )

    def trials(self, calls: dict[str, dict[str, Any]], may_refuse: bool) -> Iterator[Trial]:
        """Run each method, given as its label and its arguments of `unfold`."""
        setting = self._setting
        for label, call in calls.items():
            arguments = self._arguments(call)
            begun = time.perf_counter()
            try:
                result = unfold(self._readings, **arguments)
            except Exception as error:
                if may_refuse and isinstance(error, ValueError):
                    yield setting.trial(label, math.nan, math.nan, False, str(error))
                    continue
                error.add_note(
                    f"In the sweep: {label} at rate {setting.rate:g}, noise {setting.noise:g} and "
                    f"compression {setting.compression:g}"
                )
                raise
            yield self._graded(label, result, time.perf_counter() - begun)

    def _arguments(self, call: dict[str, Any]) -> dict[str, Any]:
        known = {"threshold": self._threshold, "geometry": self._geometry, "progress": False}
        known |= {"bandwidth": self._scene.band, "air": self._scene.photons}
        known |= self._bounds(method := call["method"]) | call
        if callable(method) and Unfolding not in getattr(method, "__mro__", ()):
            scan = {name: known[name] for name in ("bandwidth", "geometry")}
            known["method"] = _with_arguments(method, spacing=self._spacing, **scan)
        return known

    def _bounds(self, method: Any) -> dict[str, Any]:
        """Return the bounds on the true values that a method with a proof needs as arguments."""
        if method == "unlimited-sampling":
            return {"bound": _BOUND_MARGIN * np.abs(self._noisy).max()}
        if method == "guaranteed":
            norm = math.sqrt(self._spacing) * np.linalg.norm(self._clean, axis=1).max()
            noise = np.abs(fold(self._readings - self._clean, self._threshold)).max()
            return {"norm": _BOUND_MARGIN * norm, "noise": noise}
        return {}

    def _graded(self, label: str, result: UnfoldingResult, seconds: float) -> Trial:
        values, clean, noisy, photons = result.values, self._clean, self._noisy, self._scene.photons
        wrong, errors = errors_of_folds(
            result, noisy, clean, photons or 0, self._height, self._threshold
        )
        if photons is not None:  # The image is made from the logarithm of the counts.
            found, true = (np.maximum(x, LEAST_PHOTONS) for x in (noisy + errors, noisy))
            errors = np.log(true / found)
        return self._setting.trial(
            label,
            wrong_folds=float(np.mean(wrong)),
            harm=image_norm(errors) / self._image_norm,
            reliable=result.reliable,
            reason=result.reason,
            error=float(np.linalg.norm(values - clean) / np.linalg.norm(clean)),
            seconds=seconds,
        )


def _fold_height(operator: object) -> float | None:
    """Return by how much a detector steps back at a fold, or None for a user's own operator."""
    if not isinstance(operator, ModuloDetector):
        return None
    return 2 * operator.threshold * (1 + operator.threshold_error) - operator.hysteresis


def _readings_of(
    detector: Callable[..., Any], space: Space, threshold: float, level: float, seed: int
) -> Array:
    """Return what a detector reads of a constant input."""
    operator = _with_arguments(detector, seed=seed)(space, threshold)
    return real_array("readings", operator(level * space.one()))


def _with_arguments(function: Callable[..., Any], **known: Any) -> Callable[..., Any]:
    """Bind those of the `known` arguments that a function names after its first two parameters.

    An argument that a `functools.partial` has already bound keeps its value.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())[2:]
    except ValueError:  # Some compiled functions show no signature.
        return function
    named = {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    if getattr(function, "func", function) is ModuloDetector:
        named.add("seed")  # It takes the seed among its `**faults`.
    wanted = named & known.keys() - getattr(function, "keywords", {}).keys()
    return partial(function, **{name: known[name] for name in wanted}) if wanted else function
