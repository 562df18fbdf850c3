"""A scan in memory."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array, optional_positive, real_array
from odl_mrt._basics.operators import Space
from odl_mrt.detector.beer_lambert import flat_and_dark
from odl_mrt.geometry import node_spacing
from odl_mrt.preprocessing.scanner import Setup


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """Measured values, and the geometry that they were measured in.

    `reconstruct_scan` makes its image, and `odl_mrt.unfold` takes it if it is folded.

    Attributes
    ----------
    values
        Line integrals or folded readings, float32 or float64: (angles, pixels), or ODL's
        (angles, pixels, rows). With no geometry, signals that run along the last axis.
    geometry
        The ODL geometry, or None. The centre of rotation is where its detector coordinate is 0.
    spacing
        T, the distance between samples. A geometry brings its own.
    threshold, bandwidth
        λ and Ω, where they are known.
    folded
        Whether the values are folded; a `threshold` implies it.
    dead
        True at each reading that was masked, or None if none was. Masked line integrals are
        interpolated from their neighbours; masked folded readings are 0.
    centre_known
        False if `geometry` merely has the axis in the middle, as folded data cannot show it.
    margin
        The number of pixels that a low-pass filter added at each end of the detector.
    doubt
        If the values come from an unreliable unfolding, its reason.
    notes
        What reading found and corrected, in sentences.
    anchor
        For folded data whose ends are not air, the rough true value of the first sample of each
        projection, which `unfold` takes as `anchor`. Otherwise None.
    flat, dark
        For folded counts, what `unfold` takes as `air` and `dark`. Otherwise None. Both may have
        the detector's shape, and `flat` that of the values if the beam changes.
    air, disable
        These options of `read_scan`, which `reconstruct_scan` takes as its defaults. `air` is
        what is still to be subtracted from folded data once they are unfolded; None is nothing.
    unread_rows
        How many of the detector's rows before and after these were not read.

    Examples
    --------
    >>> from odl_mrt import parallel_geometry
    >>> scan = Scan(np.zeros((4, 7)), parallel_geometry(4, spacing=0.5, right=2, left=4))
    >>> scan.centre, scan.spacing, scan.image_space().shape
    (4.0, 0.5, (7, 7))
    """

    values: Array
    geometry: tomo.Geometry | None = None
    _: KW_ONLY
    spacing: float | None = None
    threshold: float | None = None
    bandwidth: float | None = None
    folded: bool = False
    dead: Array | None = None
    centre_known: bool = True
    margin: int = 0
    doubt: str = ""
    notes: tuple[str, ...] = ()
    anchor: Array | None = None
    flat: Array | None = None
    dark: Array | None = None
    air: Any = None
    disable: Any = None
    unread_rows: tuple[int, int] = (0, 0)

    def __post_init__(self) -> None:
        values = real_array("values", self.values)
        if not isinstance(self.values, np.ndarray) or self.values.dtype != values.dtype:
            object.__setattr__(self, "values", values.copy())
        for name in ("spacing", "threshold", "bandwidth"):
            object.__setattr__(self, name, optional_positive(name, getattr(self, name)))
        object.__setattr__(self, "folded", self.folded or self.threshold is not None)
        if self.dead is not None and np.shape(self.dead) != values.shape:
            raise ValueError(f"`dead` must have the values' shape {values.shape}")
        if self.geometry is None:
            if not 1 <= values.ndim <= 3:
                raise ValueError(f"`values` must have one to three axes, got shape {values.shape}")
        elif not isinstance(self.geometry, tomo.Geometry):
            raise TypeError(
                f"`geometry` must be an ODL geometry, got {type(self.geometry).__name__}"
            )
        elif values.shape != self.geometry.partition.shape:
            raise ValueError(
                f"`values` has shape {values.shape}, but `geometry` has "
                f"{self.geometry.partition.shape}"
            )
        else:
            object.__setattr__(self, "spacing", node_spacing(self.geometry.det_partition, 0))
        if self.anchor is not None:
            shape = np.take(values, 0, -1 if self.geometry is None else 1).shape
            if real_array("anchor", self.anchor).shape != shape:
                raise ValueError(f"`anchor` must hold one value per projection, of shape {shape}")
        if self.flat is not None or self.dark is not None:
            if self.flat is None or self.threshold is None:
                raise ValueError("folded counts need a `flat` and a `threshold`")
            axis, dark = values.ndim - 1 if self.geometry is None else 1, self.dark
            flat, dark = flat_and_dark(self.flat, 0 if dark is None else dark, values.shape, axis)
            if len(setup_of(self).as_frames(values)) > 1 and dark.shape == values.shape:
                raise ValueError("a scan has one `dark` field for all its views")
            object.__setattr__(self, "flat", flat)
            object.__setattr__(self, "dark", dark)

    @property
    def centre(self) -> float | None:
        """The fractional pixel index of the axis of rotation, from 0, if it is known."""
        return setup_of(self).centre

    def image_space(self, size: int | None = None, pixel_size: float | None = None) -> Space:
        """Return a space to reconstruct in, centred on the axis of rotation.

        By default it is as wide as the detector, and a pixel is a detector pixel as seen at the
        axis. In 3-D it has one slice for each detector row.
        """
        if self.geometry is None:
            raise ValueError("signals with no geometry have no image; read them with `angles`")
        return setup_of(self).image_space(size, pixel_size, self.values.dtype)

    def _unfolding_arguments(self) -> dict[str, Any]:
        """Return the arguments that `unfold` takes from a scan. It cannot import this class."""
        names = ("threshold", "geometry", "spacing", "bandwidth", "anchor", "dead", "dark")
        return {"air": self.flat} | {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        geometry = None if self.geometry is None else type(self.geometry).__name__
        return f"Scan(shape={self.values.shape}, geometry={geometry}, folded={self.folded})"


def setup_of(scan: Scan) -> Setup:
    """Return a scan's geometry as plain numbers."""
    if scan.geometry is None:
        rows = scan.values.shape[-2] if scan.values.ndim > 1 else None
        setup = Setup(None, scan.values.shape[-1], scan.spacing or 1.0, num_rows=rows)
    else:
        setup = Setup.of_geometry(scan.geometry)
    centre = setup.centre if scan.centre_known else None
    return replace(setup, centre=centre, margin=scan.margin, unread_rows=scan.unread_rows)
