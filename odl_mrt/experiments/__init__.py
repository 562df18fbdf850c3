"""The paper's experiments, and one more. Each result prints as a table, and has a `figure`."""

from odl_mrt.experiments.comparison import Comparison
from odl_mrt.experiments.exposure import Exposure, ExposureStudy, exposure_experiment
from odl_mrt.experiments.hardware import Capture, HardwareStudy, hardware_experiment
from odl_mrt.experiments.shepp_logan import shepp_logan_experiment
from odl_mrt.experiments.tightness import SuccessCurve, TightnessStudy, tightness_study
from odl_mrt.experiments.walnut import read_walnut, walnut_experiment

__all__ = [
    "Capture",
    "Comparison",
    "Exposure",
    "ExposureStudy",
    "HardwareStudy",
    "SuccessCurve",
    "TightnessStudy",
    "exposure_experiment",
    "hardware_experiment",
    "read_walnut",
    "shepp_logan_experiment",
    "tightness_study",
    "walnut_experiment",
]
