"""Simulated detectors, with noise and the faults of real hardware."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import odl

from odl_mrt._basics.checks import (
    Array,
    Values,
    finite,
    integer,
    not_negative,
    optional_positive,
    positive,
)
from odl_mrt._basics.operators import ArrayOperator, Element, Space, array_in
from odl_mrt._execution.compiling import compiled
from odl_mrt.detector.beer_lambert import Scaling, per_pixel, summary
from odl_mrt.detector.modulo import fold
from odl_mrt.geometry import detector_axis

_MOST_PHOTONS = 1e18  # NumPy draws Poisson numbers as 64-bit integers.
_LEAST_PHOTONS = 0.5  # In place of a count of zero, which has no logarithm.
_MOST_FOLDS = 1e4  # Between two samples. With a transient, each fold is simulated separately.
_MOST_BITS = 52  # Float64 cannot resolve finer levels.


@dataclass(frozen=True)
class _Faults:
    """The noise and faults of any simulated detector; `ModuloDetector` describes the fields."""

    noise: float = 0.0
    uniform_noise: float = 0.0
    readout_noise: float = 0.0
    uniform_readout_noise: float = 0.0
    photons: float | None = None
    poisson: bool = False
    gain: Values = 1.0
    dark: Values = 0.0
    bits: int | None = None
    outliers: float = 0.0
    offset: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("noise", "uniform_noise", "readout_noise", "uniform_readout_noise"):
            not_negative(name, getattr(self, name))
        if not_negative("outliers", self.outliers) > 1:
            raise ValueError(f"`outliers` is a fraction, at most 1, got {self.outliers}")
        if self.bits is not None and integer("bits", self.bits) > _MOST_BITS:
            raise ValueError(f"`bits` must be at most {_MOST_BITS}, got {self.bits}")
        optional_positive("photons", self.photons)
        if not isinstance(self.poisson, bool | np.bool_):
            raise TypeError(f"`poisson` must be True or False, got {self.poisson!r}")
        if self.photons and self.poisson:
            raise ValueError("`photons` is for line integrals and `poisson` for counts; give one")
        if np.min(self.gain) < 0:
            raise ValueError(f"`gain` must not be negative, got {np.min(self.gain)}")
        finite("offset", self.offset)
        integer("seed", self.seed, 0)


def _with_noise(values: Array, gaussian: float, uniform: float, rng: np.random.Generator) -> Array:
    if gaussian:
        values = values + rng.normal(0, gaussian, values.shape)
    if uniform:
        values = values + rng.uniform(-uniform, uniform, values.shape)
    return values


class _Detector(ArrayOperator):
    def __init__(self, space: Space, low: float, high: float, faults: dict[str, Any]) -> None:
        super().__init__(space)
        if unknown := sorted(set(faults) - (known := {field.name for field in fields(_Faults)})):
            raise TypeError(f"a detector has no `{unknown[0]}`; it has {', '.join(sorted(known))}")
        for name in faults.keys() & {"gain", "dark"}:
            faults[name] = per_pixel(name, faults[name], space.shape, detector_axis(space))
        self._low, self._high, self._faults = low, high, _Faults(**faults)

    def _confine(self, values: Array) -> Array:
        raise NotImplementedError

    def _apply(self, values: Array) -> Array:
        faults = self._faults
        # Each stage has its own random stream, so that switching one on does not change the others.
        photons, before, after, outlier_rng = np.random.default_rng(faults.seed).spawn(4)
        signal = values.astype(float)
        if faults.photons:
            if signal.min() < np.log(faults.photons / _MOST_PHOTONS):
                raise ValueError(f"`photons` needs line integrals, got {signal.min():.3g}")
            counted = photons.poisson(faults.photons * np.exp(-signal))
            signal = -np.log(np.maximum(counted, _LEAST_PHOTONS) / faults.photons)
        if faults.poisson:
            if signal.min() < 0 or signal.max() > _MOST_PHOTONS:
                raise ValueError(
                    f"`poisson` needs expected numbers of photons, from 0 to {_MOST_PHOTONS:g}, "
                    f"got {signal.min():.3g} to {signal.max():.3g}"
                )
            signal = photons.poisson(signal)
        signal = faults.dark + faults.gain * signal
        signal = self._confine(_with_noise(signal, faults.noise, faults.uniform_noise, before))
        signal = _with_noise(signal, faults.readout_noise, faults.uniform_readout_noise, after)
        if faults.outliers:
            hit = outlier_rng.random(signal.shape) < faults.outliers
            signal[hit] = outlier_rng.uniform(self._low, self._high, hit.sum())
        if faults.bits:
            step = (self._high - self._low) / 2**faults.bits
            signal = self._low + step * (self._code(np.floor((signal - self._low) / step)) + 0.5)
        return signal + faults.offset

    def _code(self, codes: Array) -> Array:
        return codes

    def __repr__(self) -> str:
        settings = ""
        for field in fields(_Faults):
            if np.any((value := getattr(self._faults, field.name)) != field.default):
                shown = summary(value) if isinstance(value, np.ndarray) else repr(value)
                settings += f", {field.name}={shown}"
        return f"{super().__repr__()[:-1]}{settings})"


class ModuloDetector(_Detector):
    r"""A simulated modulo detector: `Modulo` with noise and faults.

    Compose it with a transform's `linear_part`, or with `BeerLambert` to fold counts. The same
    `seed` gives the same draws at every call, so the operator is a function. Sizes are in the unit
    of the readings.

    Parameters
    ----------
    space
        Domain and range.
    threshold
        The nominal λ.
    threshold_error
        The detector really folds at ``threshold * (1 + threshold_error)``.
    late_folds
        How far past the threshold the signal gets, along the detector, before a fold happens.
    hysteresis
        h, below 2λ. The detector folds at ±λ, but steps back by only 2λ - h.
    transient
        The time that a fold takes, in samples; it need not be an integer.
    **faults
        In the order in which they act:

        - `photons`: the count in the open beam. The input is then the line integral of the
          attenuation, and Poisson noise acts on ``photons * exp(-input)``.
        - `poisson`: True if the input is instead the expected number of photons, which is drawn.
        - `gain`, `dark`: the signal becomes ``dark + gain * signal``. Each is a number, or an
          array of the detector's shape or the space's.
        - `noise`, `uniform_noise`: a standard deviation and a half-width, before the fold.
        - `readout_noise`, `uniform_readout_noise`: the same after the fold, so readings can
          lie outside the range.
        - `outliers`: the fraction of readings replaced by a random one.
        - `bits`: the range is quantised to ``2**bits`` levels. Readings outside it are
          quantised with the same step.
        - `offset`: added to every reading.
        - `seed`: the seed of all random draws.

    Notes
    -----
    Hysteresis and transients follow Florescu, Krahmer and Bhandari (arXiv:2111.12675). Along the
    detector, the signal g is taken to be linear between its samples, and the readings are

    .. math:: g(k) - (2\lambda - h) \sum_p s_p \min(1, (k - \tau_p)_+ / \alpha) .

    Here α is the `transient`, and fold p begins at the time τ at which g, less the full height of
    all earlier folds, reaches sλ with s = ±1. Folds before the first sample are complete.

    Examples
    --------
    >>> ModuloDetector(odl.rn(3), threshold=1, bits=2)([0.1, 1.2, -2.4]).data.tolist()
    [0.25, -0.75, -0.25]
    >>> slow = ModuloDetector(odl.rn(5), threshold=1, hysteresis=0.5, transient=2)
    >>> slow([0.75, 1.0, 1.25, 1.5, 1.75]).data.tolist()
    [0.75, 1.0, 0.5, 0.0, 0.25]
    """

    _shown = ("threshold", "threshold_error", "late_folds", "hysteresis", "transient")
    # Pickles from earlier releases have neither.
    _hysteresis = _transient = 0.0

    def __init__(
        self,
        space: Space,
        threshold: float,
        *,
        threshold_error: float = 0.0,
        late_folds: float = 0.0,
        hysteresis: float = 0.0,
        transient: float = 0.0,
        **faults: Any,
    ) -> None:
        self._threshold = positive("threshold", threshold)
        self._threshold_error = finite("threshold_error", threshold_error)
        if self._threshold_error <= -1:
            raise ValueError(f"`threshold_error` must be above -1, got {threshold_error}")
        self._late_folds = not_negative("late_folds", late_folds)
        true = self._threshold * (1 + self._threshold_error)
        self._hysteresis = not_negative("hysteresis", hysteresis)
        if self._hysteresis >= 2 * true:
            raise ValueError(
                f"`hysteresis` must be below the range 2λ = {2 * true:g}, as a fold steps back by "
                f"their difference, got {hysteresis}"
            )
        self._transient = not_negative("transient", transient)
        super().__init__(space, -true, true, faults)

    @property
    def threshold(self) -> float:
        """The nominal λ."""
        return self._threshold

    @property
    def threshold_error(self) -> float:
        """The relative error of the true threshold."""
        return self._threshold_error

    @property
    def late_folds(self) -> float:
        """How far the signal passes the threshold before it folds."""
        return self._late_folds

    @property
    def hysteresis(self) -> float:
        """By how much a fold falls short of 2λ."""
        return self._hysteresis

    @property
    def transient(self) -> float:
        """The number of samples that a fold takes."""
        return self._transient

    def derivative(self, point: Element) -> odl.Operator:
        """Return the derivative of the ideal fold that this one imitates: the gain, or 1."""
        array_in(self.domain, point, "point")
        if np.any(self._faults.gain != 1):
            return Scaling(self.domain, self._faults.gain)
        return odl.IdentityOperator(self.domain)

    def _confine(self, values: Array) -> Array:
        if not (self.late_folds or self.hysteresis or self.transient):
            return fold(values, self._high)
        rows = np.moveaxis(values, axis := detector_axis(self.domain), -1).copy()
        steepest = np.abs(np.diff(rows)).max(initial=0) / (2 * self._high - self.hysteresis)
        if self.transient and steepest > _MOST_FOLDS:
            raise ValueError(
                f"the signal folds {steepest:.3g} times between two samples, but a `transient` is "
                f"simulated for up to {_MOST_FOLDS:g}; check `threshold`"
            )
        faults = self.late_folds, self.hysteresis, self.transient
        _fold_sequentially(rows.reshape(-1, rows.shape[-1]), self._high, *faults)
        return np.moveaxis(rows, -1, axis)


@compiled
def _fold_sequentially(
    rows: Array, threshold: float, lateness: float, hysteresis: float, transient: float
) -> None:
    """Fold each row in place, one sample after another, as a detector with memory does.

    Folding starts once the level is ``threshold + lateness``, and goes on until it is within ±λ.
    """
    size, height = rows.shape[1], 2 * threshold - hysteresis
    for row in range(len(rows)):
        signal, unfinished, count = rows[row].copy(), np.zeros(size), 0.0
        for t in range(size):
            level = signal[t] - height * count
            if abs(level) >= threshold + lateness:
                sign, beyond = np.sign(level), (abs(level) - threshold) / height
                # The range is half open, as for the ideal fold.
                folds = np.floor(beyond) + 1 if sign > 0 else np.ceil(beyond)
                count += sign * folds
                if transient and t:
                    rise = abs(signal[t] - signal[t - 1])
                    for fold_ in range(int(folds)):
                        past = max(abs(level) - fold_ * height - threshold - lateness, 0.0)
                        begun = t - (past / rise if past < rise else 1.0 if past else 0.0)
                        for k in range(t, int(min(size, np.ceil(begun + transient)))):
                            unfinished[k] += sign * (1 - (k - begun) / transient)
            rows[row, t] = signal[t] - height * (count - unfinished[t])


class ClippingDetector(_Detector):
    """A simulated ordinary detector, which saturates; for comparison with `ModuloDetector`.

    Parameters
    ----------
    space
        Domain and range.
    low, high
        The range that it records. If that holds the whole signal, nothing is clipped.
    **faults
        As for `ModuloDetector`.

    Examples
    --------
    >>> ClippingDetector(odl.rn(3), 0, 1, bits=1)([0.1, 0.6, 7.0]).data.tolist()
    [0.25, 0.75, 0.75]
    """

    _shown = ("low", "high")

    def __init__(self, space: Space, low: float, high: float, **faults: Any) -> None:
        if not finite("low", low) < finite("high", high):
            raise ValueError(f"`low` must be below `high`, got {low} and {high}")
        super().__init__(space, float(low), float(high), faults)

    @property
    def low(self) -> float:
        """The least value recorded."""
        return self._low

    @property
    def high(self) -> float:
        """The greatest value recorded."""
        return self._high

    def _confine(self, values: Array) -> Array:
        return np.clip(values, self.low, self.high)

    def _code(self, codes: Array) -> Array:
        return np.clip(codes, 0, 2 ** (self._faults.bits or 0) - 1)
