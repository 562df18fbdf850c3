import numpy as np
import odl
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from tests.contract import OperatorContract
from tests.support import square

THRESHOLD, BANDWIDTH = 0.05, 40
PHANTOM = mrt.phantoms.Gaussian(0.12).shifted((0.1, -0.05))


def on_image(build):
    return lambda ray: (build(ray), PHANTOM.sample(ray.domain))


def on_sinogram(build):
    return lambda ray: (build(ray), PHANTOM.sinogram(ray.geometry, ray.range.dtype))


def on_readings(build):
    return lambda ray: (build(ray), mrt.Modulo(ray.range, THRESHOLD)(on_sinogram(id)(ray)[1]))


def unfolding(kind, **options):
    return on_readings(lambda ray: kind(ray.range, THRESHOLD, bandwidth=BANDWIDTH, **options))


def image_guided(ray):
    # Each call fits an image, so this scan is as small as the method allows.
    geometry = mrt.parallel_geometry(12, 0.05, 16)
    values = PHANTOM.sinogram(geometry, ray.range.dtype)
    operator = mrt.ImageGuidedUnfolding(values.space, THRESHOLD, geometry=geometry)
    return operator, operator.inverse(values)


def interpolation(ray):
    finer = mrt.sinogram_space(mrt.parallel_geometry(24, 0.007, 100), ray.range.dtype)
    return mrt.SincInterpolation(ray.range, finer)


def rebinning(ray):
    cells = odl.uniform_partition(0, 2 * np.pi, 30), odl.uniform_partition(-2, 2, 40)
    fan = tomo.FanBeamGeometry(*cells, 3, 2)
    operator = mrt.FanToParallel(fan, ray.geometry, 0.1, ray.range.dtype)
    return operator, PHANTOM.sinogram(fan, ray.range.dtype)


def beam(ray):
    # A dark level below zero, as the contract applies the inverse to zero too.
    return mrt.BeerLambert(ray.range, np.linspace(8, 9, ray.range.shape[1]), dark=-1)


def transform(ray):
    return mrt.ModuloRadonTransform(ray, THRESHOLD, BANDWIDTH)


CASES = {
    "ray": on_image(lambda ray: ray),
    "back projection": on_sinogram(lambda ray: ray.adjoint),
    "modulo": on_sinogram(lambda ray: mrt.Modulo(ray.range, THRESHOLD)),
    "residual": on_sinogram(lambda ray: mrt.Modulo(ray.range, THRESHOLD).residual),
    "beer-lambert": on_sinogram(beam),
    "flat-field correction": on_sinogram(lambda ray: beam(ray).inverse),
    "beer-lambert's derivative": on_sinogram(lambda ray: beam(ray).derivative(ray.range.one())),
    "low-pass": on_sinogram(lambda ray: mrt.LowPass(ray.range, BANDWIDTH)),
    "interpolation": on_sinogram(interpolation),
    "rebinning": rebinning,
    "fourier fbp": on_sinogram(lambda ray: mrt.FilteredBackProjection(ray, window="hann")),
    "linear fbp": on_sinogram(lambda ray: mrt.FilteredBackProjection(ray, method="linear")),
    "transform": on_image(transform),
    "folded residual": on_image(lambda ray: transform(ray).folded_residual(ray.range.one())),
    "inverse": on_readings(lambda ray: transform(ray).inverse),
    "algorithm 1": unfolding(mrt.UnlimitedSamplingUnfolding, bound=0.4),
    "algorithm 2": unfolding(mrt.DifferenceUnfolding, order=3),
    "auto": unfolding(mrt.AutoUnfolding),
    "guaranteed": unfolding(mrt.GuaranteedUnfolding, norm=1, noise=1e-4),
    "prediction": unfolding(mrt.PredictionUnfolding),
    "angular prediction": unfolding(mrt.AngularPredictionUnfolding),
    "native": unfolding(mrt.NativeUnfolding),
    "image-guided": image_guided,
    "omp": unfolding(mrt.OmpUnfolding),
    "laplacian": unfolding(mrt.LaplacianUnfolding),
    "modulo detector": on_sinogram(lambda ray: mrt.ModuloDetector(ray.range, 0.05, noise=0.01)),
    "clipping detector": on_sinogram(lambda ray: mrt.ClippingDetector(ray.range, 0, 0.1, bits=5)),
}


class TestContract(OperatorContract):
    @pytest.fixture(params=CASES)
    def case(self, request, dtype):
        ray = mrt.ray_transform(square(40, dtype), mrt.parallel_geometry(24, 0.01, 110, 125))
        return CASES[request.param](ray)
