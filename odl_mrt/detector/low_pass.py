"""The ideal anti-aliasing filter."""

from functools import cached_property

from odl_mrt._basics.checks import Array, positive
from odl_mrt._basics.operators import LinearArrayOperator, Space
from odl_mrt._numerics.sinc import RowConvolution, ideal_low_pass
from odl_mrt.geometry import detector_axis, detector_spacing, resolved_bandwidth


class LowPass(LinearArrayOperator):
    r"""The ideal low-pass filter along the detector.

    Parameters
    ----------
    space
        A discretised space of signals or sinograms, evenly spaced along the detector.
    bandwidth
        Ω, an angular frequency, at most the Nyquist frequency π/T for the spacing T.

    Notes
    -----
    .. math:: p[i] = T \sum_k x[k] \, \frac{\sin \Omega (t_i - t_k)}{\pi (t_i - t_k)}

    The kernel is not truncated and nothing wraps around, so the result is exactly the samples
    of a band-limited function. Beyond the detector the input counts as zero. The sum is taken
    in float64 whatever the dtype, as high-order unfolding magnifies rounding.
    """

    _shown = ("bandwidth",)

    def __init__(self, space: Space, bandwidth: float) -> None:
        super().__init__(space)
        self._spacing = detector_spacing(space)
        self._bandwidth = resolved_bandwidth(positive("bandwidth", bandwidth), self._spacing)

    @property
    def bandwidth(self) -> float:
        """The cut-off Ω, an angular frequency."""
        return self._bandwidth

    @cached_property
    def _convolution(self) -> RowConvolution:
        count = self.domain.shape[detector_axis(self.domain)]
        return ideal_low_pass(count, self.bandwidth * self._spacing)

    def _apply(self, values: Array) -> Array:
        return self._convolution(values, detector_axis(self.domain))

    _transpose = _apply
