"""Which samples of an unfolding are wrong, and the harm that they do to the image."""

import numpy as np

#: A wrong fold moves a sample by two thresholds, and noise stays well below this many.
WRONG_DISTANCE = 1.5
#: Harm over 1% blemishes an image, and harm over 10% ruins it.
BLEMISH, RUIN = 0.01, 0.1


def wrong_samples(errors: np.ndarray, threshold: float) -> np.ndarray:
    """Return where a sample has the wrong fold count, or is not a number."""
    return ~(np.abs(errors) <= WRONG_DISTANCE * threshold)


def harm(errors: np.ndarray, wrong: np.ndarray, truth: np.ndarray) -> float:
    """Return the relative L2 error that the wrong samples cause in the image, or in one signal.

    By Plancherel's theorem, the image's norm is the sinogram's with each frequency weighted by its
    size. The harm is infinite if an error is not a number, so that it exceeds every limit.
    """
    errors, size = np.where(wrong, errors, 0), 2 * truth.shape[-1]
    if not np.isfinite(errors).all():
        return np.inf
    ramp = np.fft.rfftfreq(size) if truth.ndim > 1 else 1.0
    error, whole = (np.sum(ramp * np.abs(np.fft.rfft(v, size)) ** 2) for v in (errors, truth))
    return float(np.sqrt(error / whole))
