"""Sweeps of methods, and the paper's experiments. Each result prints, and has a `figure`."""

from odl_mrt.experiments._scanner import Exposure
from odl_mrt.experiments.paper.comparison import Comparison
from odl_mrt.experiments.paper.exposure import ExposureStudy, exposure_experiment
from odl_mrt.experiments.paper.hardware import Capture, HardwareStudy, hardware_experiment
from odl_mrt.experiments.paper.shepp_logan import shepp_logan_experiment
from odl_mrt.experiments.paper.tightness import SuccessCurve, TightnessStudy, tightness_study
from odl_mrt.experiments.paper.walnut import read_walnut, walnut_experiment
from odl_mrt.experiments.sweeps.outcomes import Sweep, Trial
from odl_mrt.experiments.sweeps.running import sweep

__all__ = [
    "Capture",
    "Comparison",
    "Exposure",
    "ExposureStudy",
    "HardwareStudy",
    "SuccessCurve",
    "Sweep",
    "TightnessStudy",
    "Trial",
    "exposure_experiment",
    "hardware_experiment",
    "read_walnut",
    "shepp_logan_experiment",
    "sweep",
    "tightness_study",
    "walnut_experiment",
]
