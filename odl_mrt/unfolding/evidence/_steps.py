"""How much of a step, or of a spike, unfolded rows hold at each sample.

A wrong fold count adds a step of one period, which no band-limited signal has. These are the
generalised least-squares estimates of such a step under the model of `_wiener`.
"""

from dataclasses import dataclass

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._compile import compiled_reordering
from odl_mrt._threads import for_blocks, map_on_threads
from odl_mrt.unfolding.methods._tracking import dot
from odl_mrt.unfolding.models.spectrum import FLOORS, Predictor, design, taps_for
from odl_mrt.unfolding.problem import spread_rows


@compiled_reordering
def _whiten(values: Array, whitening: Array, white: Array, pull: Array) -> None:
    """Set ``white = W d`` and ``pull = W.T W d`` for each row's differences d."""
    taps, steps = len(whitening), np.empty(white.shape[1])
    for row in range(len(values)):
        for t in range(len(steps)):
            steps[t], pull[row, t] = values[row, t + 1] - values[row, t], 0.0
        for t in range(len(steps)):
            first = max(0, t + 1 - taps)
            weights, target = whitening[t - first], pull[row, first : t + 1]
            white[row, t] = error = dot(weights, steps[first : t + 1])
            for k in range(len(target)):
                target[k] += error * weights[k]


@dataclass(frozen=True)
class StepFit:
    """A model's view of rows of one length."""

    predictor: Predictor
    #: The squared norm, once whitened, of a unit step after each sample.
    step_energy: Array
    #: The same for a unit spike.
    spike_energy: float

    @classmethod
    def of(cls, predictor: Predictor, size: int) -> "StepFit":
        squares, taps = predictor.whitening**2, predictor.taps
        energy = np.convolve(np.ones(size - taps), squares[-1])
        energy[:taps] += squares[:-1].sum(axis=0)
        spike = np.sum(np.diff(predictor.whitening[-1], prepend=0, append=0) ** 2)
        return cls(predictor, energy, float(spike))

    def whiten(self, values: Array) -> tuple[Array, Array]:
        """Return the whitened differences, and their correlation with a step at each place."""
        white, pull = np.empty((2, len(values), values.shape[1] - 1))

        def work(rows: slice) -> None:
            _whiten(values[rows], self.predictor.whitening, white[rows], pull[rows])

        for_blocks(len(values), 4 * values.shape[1], work)
        return white, pull

    def errors(self, white: Array) -> Array:
        """Return the prediction errors, in periods, with those of the start scaled down."""
        return white / self.predictor.whitening[-1, -1]

    def spikes(self, pull: Array) -> Array:
        """Return how far each sample lies from what all the others say of it."""
        return -np.diff(pull, axis=1, prepend=0, append=0) / self.spike_energy


def fit_steps(values: Array, cutoff: float) -> tuple[StepFit, StepFit]:
    """Return the models under which the rows show the least steps, and predict best.

    Every model sees a true step at its full height, so choosing among them hides nothing.
    """
    size = values.shape[1]
    trial = values[spread_rows(len(values), np.clip(10_000 // size, 2, 6))]
    taps = taps_for(cutoff, size)

    def score(floor: float) -> tuple[float, float, StepFit]:
        fit = StepFit.of(design(cutoff, taps, floor), size)
        white, pull = fit.whiten(trial)
        heights = (pull / fit.step_energy)[:, taps // 2 : size - 1 - taps // 2]
        sizes = [np.median(np.square(x * x).mean(axis=1)) for x in (heights, fit.errors(white))]
        return sizes[0], sizes[1], fit

    scores = map_on_threads(score, FLOORS)
    return min(scores, key=lambda s: s[0])[2], min(scores, key=lambda s: s[1])[2]


def noise_in_air(values: Array, cutoff: float) -> float:
    """Return the most that noise can make of `StepFit.spikes`, to judge by rows' quiet starts.

    In a short row a wrong stretch inflates every estimate that looks at the whole of it.
    """
    taps, least = taps_for(cutoff, values.shape[1]), np.inf
    head = values[spread_rows(len(values), 64), : taps + 1]
    loud = np.abs(head - np.median(head[:, :8], axis=1, keepdims=True)) > 1
    quiet = int(np.quantile(np.where(loud.any(axis=1), loud.argmax(axis=1), taps + 1), 0.1)) - 1
    for length in (length for length in (quiet, quiet // 2) if length >= 12):
        # Few of the numbers are independent, and rows may all be alike.
        allowance = 1.1 + 3 / np.sqrt(min(len(head), 8) * length / 2 * (1 - cutoff / np.pi))
        for floor in FLOORS[2::2]:
            filters = design(cutoff, taps, floor).whitening[length // 2 : length, :length]
            gains = np.linalg.norm(np.diff(filters, prepend=0, append=0), axis=1)
            errors = np.diff(head[:, : length + 1]) @ filters.T / gains
            least = min(least, allowance * float(np.sqrt(np.mean(errors**2))))
    return least / np.sqrt(1 - cutoff / np.pi)
