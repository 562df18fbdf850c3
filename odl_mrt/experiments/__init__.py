"""Sweeps of methods, and the paper's experiments. Each result prints, and has a `figure`."""

from odl_mrt.experiments._scanner import Exposure
from odl_mrt.experiments.comparison import Comparison
from odl_mrt.experiments.exposure import ExposureStudy, exposure_experiment
from odl_mrt.experiments.hardware import Capture, HardwareStudy, hardware_experiment
from odl_mrt.experiments.outcomes import Sweep, Trial
from odl_mrt.experiments.shepp_logan import shepp_logan_experiment
from odl_mrt.experiments.sweeping import sweep
from odl_mrt.experiments.tightness import SuccessCurve, TightnessStudy, tightness_study
from odl_mrt.experiments.walnut import read_walnut, walnut_experiment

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
