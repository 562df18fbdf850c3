"""Test functions whose Radon and Fourier transforms are known without a projector."""

from odl_mrt.phantoms.base import Phantom
from odl_mrt.phantoms.ellipses import Ellipse, disc, shepp_logan
from odl_mrt.phantoms.ellipsoids import Ellipsoids, ellipsoid, shepp_logan_3d
from odl_mrt.phantoms.images import from_image
from odl_mrt.phantoms.radial import Bernstein, Gaussian, Sobolev

__all__ = [
    "Bernstein",
    "Ellipse",
    "Ellipsoids",
    "Gaussian",
    "Phantom",
    "Sobolev",
    "disc",
    "ellipsoid",
    "from_image",
    "shepp_logan",
    "shepp_logan_3d",
]
