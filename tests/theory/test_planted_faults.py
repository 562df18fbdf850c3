"""`verify` has to fail when a fault is planted in what the library ships."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt import sampling, theory
from odl_mrt._numerics import orders
from odl_mrt.detector.modulo import ModuloResidual, fold
from odl_mrt.guarantee import _filters, promise
from odl_mrt.theory.spaces.norms import SobolevWeighting
from odl_mrt.theory.spaces.spectrum import Spectrum
from odl_mrt.theory.statements import error_bounds
from odl_mrt.tomography import windows
from odl_mrt.tomography._fbp.interpolating import LinearFbp
from odl_mrt.tomography._fbp.parallel import FourierFbp
from odl_mrt.tomography._projectors.parallel import ParallelProjector


def replacing(owner, name, faulty):
    """Plant ``faulty(sound, *arguments)`` for a method or a function, wherever it is imported."""

    def plant(monkeypatch):
        sound = getattr(owner, name)
        modules = [module for key, module in sys.modules.items() if key.startswith("odl_mrt")]
        for each in {owner, *(module for module in modules if vars(module).get(name) is sound)}:
            monkeypatch.setattr(each, name, lambda *args, **named: faulty(sound, *args, **named))

    return plant


def changing(owner, name, change):
    return replacing(owner, name, lambda sound, *args, **named: change(sound(*args, **named)))


def third_of_the_bound(sound, title, hypothesis, factors, *rest):
    return sound(title, hypothesis, {name: value / 3 for name, value in factors.items()}, *rest)


def halving(owner, name):
    sound = getattr(owner, name).fget
    halved = property(lambda self: type(sound(self))(sound(self) / 2))
    return lambda monkeypatch: monkeypatch.setattr(owner, name, halved)


def with_half_the_margin(plan):
    return replace(plan, left=plan.left - plan.guarantee.quiet_samples // 2)


FAULTS = {
    "an MRT that does not fold": (
        replacing(mrt.ModuloRadonTransform, "_apply", lambda _, op, x: op.linear_part(x).data),
        "modulo-radon-transform",
    ),
    "the projector shifted by a cell": (
        changing(ParallelProjector, "forward", lambda rows: np.roll(rows, 1, axis=1)),
        "ray-transform",
    ),
    "the low-pass at half its band": (
        replacing(
            mrt.LowPass, "_apply", lambda f, op, x: f(type(op)(op.domain, op.bandwidth / 2), x)
        ),
        "low-pass",
    ),
    "Algorithm 3 doubled": (changing(LinearFbp, "forward", lambda image: 2 * image), "algorithm-3"),
    "the residual negated": (changing(ModuloResidual, "_apply", np.negative), "modulo"),
    "a fold onto (-λ, λ]": (
        replacing(sys.modules[fold.__module__], "fold", lambda f, x, threshold: -f(-x, threshold)),
        "modulo",
    ),
    "Hann for the cosine window": (
        lambda monkeypatch: monkeypatch.setitem(windows.WINDOWS, "cosine", windows.WINDOWS["hann"]),
        "smooth-window-bound",
    ),
    "the paper's N less one": (
        replacing(orders, "rule_order", lambda f, rule, *rest: f(rule, *rest) - (rule == "paper")),
        "parameter-rules",
    ),
    "J = 4β/λ": (changing(orders, "printed_window", lambda j: j * 2 // 3), "parameter-rules"),
    "the flat-window constant over 3": (
        replacing(error_bounds, "_check_bounds", third_of_the_bound),
        "flat-window-bound",
    ),
    "the Sobolev norm times 2π": (
        changing(Spectrum, "sobolev_norm", lambda pair: (2 * np.pi * pair[0], pair[1])),
        "flat-window-bound",
    ),
    "the grid's Sobolev norm times 2π": (
        changing(SobolevWeighting, "inner", lambda product: (2 * np.pi) ** 2 * product),
        "sobolev-norms",
    ),
    "sobolev_space of twice the order": (
        replacing(theory, "sobolev_space", lambda f, space, order: f(space, 2 * order)),
        "sobolev-norms",
    ),
    "the sharp N less one": (
        replacing(orders, "rule_order", lambda f, rule, *rest: f(rule, *rest) - (rule == "sharp")),
        "sharp-order-algorithm-2",
    ),
    "FBP a thousandth too bright": (
        changing(FourierFbp, "forward", lambda image: 1.001 * image),
        "exact-recovery",
    ),
    "the guarantee's gain in the band a little low": (
        changing(_filters, "band_gain", lambda gain: 0.9 * gain),
        "guarantee-8-bits",
    ),
    "the plan's detector with half the quiet margin": (
        changing(sampling, "sampling_plan", with_half_the_margin),
        "guarantee-plan",
    ),
    "half the quiet margin reported": (halving(mrt.SamplingPlan, "quiet_margin"), "guarantee-plan"),
    "half the quiet samples": (halving(mrt.RecoveryGuarantee, "quiet_samples"), "guarantee-plan"),
    "half the quiet margin in a plan's conditions": (
        replacing(
            sampling, "_quiet_start", lambda f, radius, step, n: f(radius, step, n and n // 2)
        ),
        "guarantee-plan",
    ),
    "a projector that raises": (
        changing(ParallelProjector, "forward", lambda _: 1 / 0),
        "ray-transform",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_verify_fails(fault, monkeypatch):
    plant, name = FAULTS[fault]
    plant(monkeypatch)
    if "gain in the band" in fault:  # Filters are cached, and must be designed anew.
        monkeypatch.setattr(promise, "_designed", promise._designed.__wrapped__)
    # The fault has to show in the check itself, so its control is not run.
    [case] = (replace(case, control=None) for case in theory.standard_cases() if case.name == name)
    report = theory.verify([case])
    assert report.unexpected == [name]
    crashed = report[name].title == "An error"
    assert crashed == (fault == "a projector that raises")
