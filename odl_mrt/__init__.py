"""The Modulo Radon Transform and its inversion, as ODL operators."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from odl_mrt import phantoms, reconstruction
from odl_mrt._basics.old_paths import keep_importable as _keep_importable
from odl_mrt._basics.warnings import (
    DeadReadingsWarning,
    GeometryWarning,
    RingWarning,
    SamplingWarning,
    SaturationWarning,
    StarvationWarning,
    TruncationWarning,
    UnfoldingWarning,
    UnusedFieldsWarning,
    ZingerWarning,
)
from odl_mrt._execution.threads import get_num_threads, set_num_threads
from odl_mrt.detector.beer_lambert import BeerLambert
from odl_mrt.detector.interpolation import SincInterpolation
from odl_mrt.detector.low_pass import LowPass
from odl_mrt.detector.modulo import Modulo, fold
from odl_mrt.detector.simulation import ClippingDetector, ModuloDetector
from odl_mrt.geometry import parallel_geometry, sinogram_space
from odl_mrt.guarantee.promise import RecoveryGuarantee, recovery_guarantee
from odl_mrt.reconstruction.us_fbp import us_fbp
from odl_mrt.sampling import SamplingPlan, sampling_plan
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.tomography.rebinning import FanToParallel
from odl_mrt.tomography.windows import FlatTopWindow
from odl_mrt.transform import ModuloRadonTransform
from odl_mrt.unfolding.base import Unfolding
from odl_mrt.unfolding.estimation import estimate_bandwidth, estimate_threshold
from odl_mrt.unfolding.interface import unfold
from odl_mrt.unfolding.operators import (
    AngularPredictionUnfolding,
    AutoUnfolding,
    DifferenceUnfolding,
    GuaranteedUnfolding,
    ImageGuidedUnfolding,
    LaplacianUnfolding,
    NativeUnfolding,
    OmpUnfolding,
    PredictionUnfolding,
    UnlimitedSamplingUnfolding,
)
from odl_mrt.unfolding.result import UnfoldingResult

__all__ = [
    "AngularPredictionUnfolding",
    "AutoUnfolding",
    "BeerLambert",
    "ClippingDetector",
    "DeadReadingsWarning",
    "DifferenceUnfolding",
    "FanToParallel",
    "FilteredBackProjection",
    "FlatTopWindow",
    "GeometryWarning",
    "GuaranteedUnfolding",
    "ImageGuidedUnfolding",
    "LaplacianUnfolding",
    "LowPass",
    "Modulo",
    "ModuloDetector",
    "ModuloRadonTransform",
    "NativeUnfolding",
    "OmpUnfolding",
    "PredictionUnfolding",
    "RecoveryGuarantee",
    "RingWarning",
    "SamplingPlan",
    "SamplingWarning",
    "SaturationWarning",
    "SincInterpolation",
    "StarvationWarning",
    "TruncationWarning",
    "Unfolding",
    "UnfoldingResult",
    "UnfoldingWarning",
    "UnlimitedSamplingUnfolding",
    "UnusedFieldsWarning",
    "ZingerWarning",
    "estimate_bandwidth",
    "estimate_threshold",
    "fold",
    "get_num_threads",
    "parallel_geometry",
    "phantoms",
    "ray_transform",
    "reconstruction",
    "recovery_guarantee",
    "sampling_plan",
    "set_num_threads",
    "sinogram_space",
    "unfold",
    "us_fbp",
]

_keep_importable()

# These load when first used, so that importing the package stays quick.
_LAZY = ("experiments", "io", "plotting", "preprocessing", "theory", "volumes")

if _TYPE_CHECKING:
    from odl_mrt import experiments, io, plotting, preprocessing, theory, volumes  # noqa: F401
else:

    def __getattr__(name: str) -> object:
        if name in _LAZY:
            return _import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
