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
from odl_mrt.detector.modulo import fold
from odl_mrt.experiments._scanner import LEAST_PHOTONS
from odl_mrt.experiments.sweeps._grading import fold_errors, height_error, image_norm
from odl_mrt.experiments.sweeps.outcomes import Trial
from odl_mrt.experiments.sweeps.scene import Scene
from odl_mrt.geometry import sinogram_space
from odl_mrt.unfolding.base import Unfolding
from odl_mrt.unfolding.interface import unfold
from odl_mrt.unfolding.result import UnfoldingResult

# The samples miss a little of the peak between them, and of the energy beyond the detector.
_BOUND_ROOM = 1.1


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
    """What a detector is given, with and without noise, and what it reads."""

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
        operator = _told(detector, seed=int(rng.integers(2**63)))(space, self._threshold)
        if not callable(operator):
            raise TypeError(f"`detector` must return an operator, got {type(operator).__name__}")
        self._readings = real_array("readings", operator(space.element(self._noisy.copy())))
        if self._readings.shape != space.shape:
            raise ValueError(
                f"`detector` must give readings of shape {space.shape}, got {self._readings.shape}"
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
            known["method"] = _told(method, spacing=self._spacing, **scan)
        return known

    def _bounds(self, method: Any) -> dict[str, Any]:
        """Return what a method that rests on a theorem has to be told."""
        if method == "unlimited-sampling":
            return {"bound": _BOUND_ROOM * np.abs(self._noisy).max()}
        if method == "guaranteed":
            norm = math.sqrt(self._spacing) * np.linalg.norm(self._clean, axis=1).max()
            noise = np.abs(fold(self._readings - self._clean, self._threshold)).max()
            return {"norm": _BOUND_ROOM * norm, "noise": noise}
        return {}

    def _graded(self, label: str, result: UnfoldingResult, seconds: float) -> Trial:
        values, counts, clean, noisy = result.values, result.fold_counts, self._clean, self._noisy
        # A method may have found the folds to be lower than 2λ, and then a miscount is smaller too.
        threshold = min(self._threshold, result.threshold)
        miscounts = fold_errors(values, noisy, clean, threshold)
        excess = height_error(values - noisy, counts, clean - (self._scene.photons or 0), threshold)
        damage = np.where(miscounts != 0, miscounts, excess * counts)
        if self._scene.photons is not None:  # The image is made from the logarithm.
            spoilt, sound = (np.maximum(x, LEAST_PHOTONS) for x in (noisy + damage, noisy))
            damage = np.log(sound / spoilt)
        return self._setting.trial(
            label,
            wrong_folds=float(np.mean(miscounts != 0)),
            harm=image_norm(damage) / self._image_norm,
            reliable=result.reliable,
            reason=result.reason,
            error=float(np.linalg.norm(values - clean) / np.linalg.norm(clean)),
            seconds=seconds,
        )


def _told(function: Callable[..., Any], **known: Any) -> Callable[..., Any]:
    """Bind whatever a function names after its first two parameters, and has not bound itself."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[2:]
    except ValueError:  # Some compiled functions show no signature.
        return function
    named = {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    wanted = named & known.keys() - getattr(function, "keywords", {}).keys()
    return partial(function, **{name: known[name] for name in wanted}) if wanted else function
