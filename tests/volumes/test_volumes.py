import multiprocessing
import threading

import h5py
import numpy as np
import odl
import pytest
import tifffile
from odl.applications import tomo
from PIL import Image

import odl_mrt as mrt
from odl_mrt._execution.threads import thread_limit
from odl_mrt.io import Scan, reconstruct_scan, write_scan
from odl_mrt.preprocessing.slab import split
from odl_mrt.volumes import unfold_file
from odl_mrt.volumes._run import Run
from tests.io.scans import (
    CENTRE,
    DEGREES,
    STACK,
    TRUTH,
    ball_projections,
    detector,
    fold_file,
    read_scan,
    reconstruct_file,
    sinogram,
)
from tests.support import relative_error

BALL, RADIUS = (0.15, -0.1, 0.1), 0.5
THRESHOLD = 0.1


def ball_scan(beam):
    """Return a smooth ball, tall enough in cone beam that a slab's shadow is taken in parts."""
    angles = odl.uniform_partition(0, 2 * np.pi, 48)
    if beam == "parallel":
        panel = detector(30.4, 64, 0.03).append(detector(4.5, 12, 0.06))
        geometry = tomo.Parallel3dAxisGeometry(angles, panel)
    else:
        panel = detector(30.4, 64, 0.045).append(detector(9.2, 24, 0.09))
        geometry = tomo.ConeBeamGeometry(angles, panel, 4, 2)
    # The projections of (1 - r² / R²)² are a power of the ball's chords.
    chords = ball_projections(geometry, BALL, RADIUS)
    return Scan(16 / 15 * RADIUS * (chords / (2 * RADIUS)) ** 5, geometry)


def folded_file(folder, scan):
    folded = Scan(mrt.fold(scan.values, THRESHOLD), scan.geometry, threshold=THRESHOLD)
    write_scan(folder / "folded.h5", folded)
    return folder / "folded.h5"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Return a folded stack on disk, and its serial reconstruction."""
    source = folded_file(folder := tmp_path_factory.mktemp("stack"), ball_scan("parallel"))
    with thread_limit(1):
        return source, np.load(reconstruct_file(source, folder / "serial.npy", slab_rows=3).path)


@pytest.mark.parametrize(("beam", "slab_rows"), [("parallel", 5), ("cone", 2)])
def test_slabs_make_the_volume_that_one_operator_does(tmp_path, beam, slab_rows):
    scan = ball_scan(beam)
    with thread_limit(2):
        report = reconstruct_file(
            folded_file(tmp_path, scan), tmp_path / "a.npy", slab_rows=slab_rows
        )
    volume, space = np.moveaxis(np.load(report.path), 0, -1), scan.image_space()
    whole = mrt.FilteredBackProjection(mrt.ray_transform(space, scan.geometry))(scan.values)
    squared = sum((x - middle) ** 2 for x, middle in zip(space.meshgrid, BALL, strict=True))
    assert relative_error(volume, whole) < 1e-4
    assert relative_error(volume, np.maximum(1 - squared / RADIUS**2, 0) ** 2) < 0.08
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "folded.h5"]


def test_every_format_holds_the_same_volume(stack, tmp_path):
    source, serial = stack
    unfolded = unfold_file(source, tmp_path / "u.h5").path
    for name in ("a.tif", "a.h5", "a.png"):
        reconstruct_file(unfolded, tmp_path / name)
    assert np.allclose(tifffile.imread(tmp_path / "a.tif"), serial, atol=1e-6)
    with h5py.File(tmp_path / "a.h5") as file:
        assert np.allclose(file["values"], serial, atol=1e-6)
        assert file.attrs["min_pt"] == pytest.approx([-0.3, -0.96, -0.96])
    picture = np.array(Image.open(tmp_path / "a.png"))
    assert np.corrcoef(picture.ravel(), serial[6].ravel())[0, 1] > 0.999


@pytest.mark.parametrize(("slabs", "threads_each"), [(1, 4), (2, 2), (8, 1)])
def test_slabs_share_the_threads(tmp_path, slabs, threads_each):
    together = threading.Barrier(4 // threads_each, timeout=30)

    def work(rows):
        together.wait()
        return None, {"threads": mrt.get_num_threads()}

    with thread_limit(4):
        facts = Run(tmp_path, None, None).stage("Counting", work, split(range(slabs), 1))
    assert [slab["threads"] for slab in facts] == [threads_each] * slabs


def serve(address):
    import asyncio

    from distributed import Worker

    async def work():
        options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        async with Worker(address, nthreads=1, **options) as worker:
            await worker.finished()

    asyncio.run(work())


@pytest.fixture(scope="module")
def cluster():
    """Yield a client on loopback, and the one of its two workers that has a process of its own."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    options |= {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    with (
        LocalCluster(scheduler_kwargs={"dashboard": False}, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        context, arguments = multiprocessing.get_context("spawn"), (local.scheduler_address,)
        worker = context.Process(target=serve, args=arguments, daemon=True)
        worker.start()
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, worker
        finally:
            worker.kill()
            worker.join()


def test_cluster_gives_the_serial_volume_also_when_a_worker_is_ended(stack, cluster, tmp_path):
    (source, serial), (client, worker) = stack, cluster
    reconstruct_file(source, tmp_path / "a.npy", slab_rows=3, cluster=client.scheduler.address)
    assert np.array_equal(np.load(tmp_path / "a.npy"), serial)
    # Dask may give all of these short tasks to one worker.
    assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    def progress(stage, done, total):
        if (stage, done) == ("Reconstructing", 1):
            worker.kill()

    reconstruct_file(source, tmp_path / "b.npy", slab_rows=3, cluster=client, progress=progress)
    assert len(client.nthreads()) == 1
    assert np.array_equal(np.load(tmp_path / "b.npy"), serial)

    with pytest.raises(ValueError, match="far outside"):
        unfold_file(source, tmp_path / "c.npy", threshold=THRESHOLD / 9, cluster=client)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "b.npy"]


def test_fold_takes_its_threshold_from_the_peak_of_all_slabs(tmp_path):
    np.savez(tmp_path / "a.npz", values=STACK[:, ::-1], angles=DEGREES)
    options = {"axes": "angle,row,pixel", "compression": 2, "slab_rows": 1}
    fold_file(tmp_path / "a.npz", tmp_path / "f.h5", **options)
    fold_file(tmp_path / "a.npz", tmp_path / "f.tif", **options)
    scan, expected = read_scan(tmp_path / "f.h5"), mrt.fold(STACK[:, ::-1], STACK.max() / 4)
    assert scan.threshold == STACK.max() / 4
    assert scan.centre == pytest.approx(CENTRE, abs=0.2)
    assert np.array_equal(scan.values, expected.swapaxes(1, 2))
    assert np.array_equal(tifffile.imread(tmp_path / "f.tif"), expected)


@pytest.mark.parametrize("compression", [10, 300])
def test_low_pass_leaves_quiet_ends_and_the_same_field_of_view(tmp_path, compression):
    np.savez(tmp_path / "a.npz", values=TRUTH, angles=DEGREES)
    fold_file(tmp_path / "a.npz", tmp_path / "f.h5", compression=compression, bandwidth=0.4)
    assert unfold_file(tmp_path / "f.h5", tmp_path / "u.h5").reliable
    scan = read_scan(tmp_path / "u.h5")
    lags = np.arange(-scan.margin, 96 + scan.margin) - np.arange(96)[:, None]
    assert np.allclose(scan.values, TRUTH @ (0.4 / np.pi * np.sinc(0.4 / np.pi * lags)))
    assert scan.centre - scan.margin == pytest.approx(CENTRE, abs=0.2)
    assert reconstruct_file(tmp_path / "u.h5", tmp_path / "a.npy").shape == (96, 96)


@pytest.mark.filterwarnings("ignore:the projections do not fall", "ignore:The unfolding is")
@pytest.mark.parametrize("pixels", [np.s_[:], np.s_[30:], np.s_[30:62]])
def test_fold_keeps_the_level_of_ends_that_are_not_air(tmp_path, pixels):
    values = STACK[..., pixels] + 0.7
    np.savez(tmp_path / "a.npz", values=values, angles=DEGREES)
    options = {"axes": "angle,row,pixel", "kind": "line-integrals", "air": 0, "centre": 14}
    fold_file(tmp_path / "a.npz", tmp_path / "f.h5", threshold=0.35, slab_rows=2, **options)
    first = 1 if pixels == np.s_[:] else 2  # Truncated rows take long to unfold.
    unfold_file(tmp_path / "f.h5", tmp_path / "u.npy", rows=(first, 3), slab_rows=1)
    assert np.allclose(np.load(tmp_path / "u.npy"), values[:, first:].squeeze())
    write_scan(tmp_path / "g.h5", read_scan(tmp_path / "f.h5"))
    assert np.allclose(read_scan(tmp_path / "g.h5", rows=2).anchor, values[:, 2, 0])
    with pytest.warns(mrt.SamplingWarning, match="loses their level"):
        fold_file(tmp_path / "a.npz", tmp_path / "f.npy", threshold=0.35, **options)


@pytest.mark.parametrize(("arc", "centre", "fan"), [(180, 47.5, 0), (360, 20, 0), (360, 46, 1)])
def test_truncated_projections_are_padded_whatever_the_slabs(tmp_path, arc, centre, fan):
    degrees = np.arange(0, arc, 4.0)
    cells = odl.nonuniform_partition(np.radians(degrees)), detector(centre, spacing=1)
    geometry = tomo.FanBeamGeometry(*cells, 2000, 0) if fan else tomo.Parallel2dGeometry(*cells)
    reach = 95 - centre
    bodies = [mrt.phantoms.Ellipse((1.4 * reach, 1.1 * reach)), mrt.phantoms.disc(15)]
    np.save(tmp_path / "a.npy", [body.sinogram(geometry).data for body in bodies])
    options = {
        "angles": degrees,
        "centre": centre,
        "axes": "row,angle,pixel",
        "size": int(2 * reach),
    }
    options |= {"kind": "line-integrals", "overwrite": True}
    options |= {"source_to_axis": 2000, "source_to_detector": 2000, "spacing": 1} if fan else {}
    volumes = []
    for slab_rows in (1, 2):
        with pytest.warns(mrt.SamplingWarning, match="padded") as caught:
            reconstruct_file(tmp_path / "a.npy", tmp_path / "b.npy", slab_rows=slab_rows, **options)
        assert len(caught) == 1
        volumes.append(np.load(tmp_path / "b.npy"))
    assert np.allclose(*volumes, atol=1e-4)
    radii = np.hypot(*(np.indices(volumes[0].shape[1:]) - (int(2 * reach) - 1) / 2))
    assert np.abs(volumes[0][0][radii < reach - 2] - 1).max() < 0.15  # Unpadded, it is above 2.


def test_half_acquisition_is_stitched_after_a_low_pass(tmp_path):
    degrees = np.arange(0, 360, 3.0)
    images = []
    for centre in (12, 48):
        np.savez(tmp_path / "a.npz", values=sinogram(degrees, centre), angles=degrees)
        options = {"kind": "line-integrals", "centre": centre, "overwrite": True}
        fold_file(tmp_path / "a.npz", tmp_path / "f.h5", compression=3, bandwidth=0.8, **options)
        reconstruct_file(tmp_path / "f.h5", tmp_path / f"{centre}.npy", size=80)
        images.append(np.load(tmp_path / f"{centre}.npy"))
    assert relative_error(*images) < 0.03


def test_fold_keeps_the_level_of_a_signal(tmp_path):
    np.save(tmp_path / "a.npy", signal := 3 + 2 * np.sinc(np.arange(-300, 300) / 30))
    fold_file(tmp_path / "a.npy", tmp_path / "f.h5", threshold=0.4)
    unfold_file(tmp_path / "f.h5", tmp_path / "u.npy")
    assert np.allclose(np.load(tmp_path / "u.npy"), signal)


def test_foreign_folded_data_get_their_centre_after_unfolding(stack, tmp_path):
    readings = np.mod(ball_scan("parallel").values + 0.02, 2 * THRESHOLD)
    readings[5, 30, 6] = np.nan
    np.save(tmp_path / "a.npy", readings)
    geometry = {"angles": "3.75:356.25", "spacing": 0.03, "axes": "angle,pixel,row"}
    report = reconstruct_file(tmp_path / "a.npy", tmp_path / "b.npy", threshold=0.1, **geometry)
    assert report.centre == pytest.approx(30.4, abs=0.05)
    assert any(note.startswith("Masked 1 of") for note in report.notes)
    assert relative_error(np.load(report.path), stack[1]) < 0.02


def test_threshold_is_estimated_once_for_all_slabs(tmp_path):
    truth = ball_scan("cone").values  # Its outer rows never fold.
    np.save(tmp_path / "a.npy", mrt.fold(truth, THRESHOLD))
    options = {"angles": "3.75:356.25", "axes": "angle,pixel,row", "slab_rows": 4}
    report = unfold_file(tmp_path / "a.npy", tmp_path / "b.npy", **options)
    assert report.threshold == pytest.approx(THRESHOLD, rel=0.01)
    assert np.allclose(np.load(report.path), truth.swapaxes(1, 2), atol=0.01)


def test_doubt_stays_with_the_file(tmp_path):
    noise = np.random.default_rng(0).uniform(-1, 1, (30, 64))
    write_scan(tmp_path / "f.h5", Scan(noise, mrt.parallel_geometry(30, 1, 32, 31), threshold=1))
    for function, source, target in [(unfold_file, "f", "u"), (reconstruct_file, "u", "image")]:
        with pytest.warns(mrt.UnfoldingWarning):
            report = function(tmp_path / f"{source}.h5", tmp_path / f"{target}.h5")
        with h5py.File(report.path) as file:
            assert file.attrs["doubt"] == report.doubt != ""


def test_some_rows_of_a_cone_beam_give_those_slices_of_the_whole(tmp_path):
    source = folded_file(tmp_path, scan := ball_scan("cone"))
    whole = np.moveaxis(reconstruct_scan(scan, disable="check").data, -1, 0)
    for rows in ((12, 15), (13, 14)):
        part = np.load(reconstruct_file(source, tmp_path / f"{rows[0]}.npy", rows=rows).path)
        assert relative_error(part, whole[slice(*rows)].squeeze()) < 1e-5


def test_zingers_in_one_slab_are_told_once_and_alike_for_any_slabs(tmp_path):
    frames = sinogram(np.arange(0, 180, 3.0))[:, None] * np.array([1, 0.2, 0])[:, None]
    frames[[7, 30], 1, [20, 60]] -= 1
    np.save(source := tmp_path / "a.npy", frames)
    options, told = {"axes": "angle,row,pixel", "angles": "0:177", "overwrite": True}, []
    for slab_rows in (1, 3):
        with pytest.warns(mrt.SamplingWarning, match="zingers") as caught:
            reconstruct_file(source, tmp_path / "b.npy", size=16, slab_rows=slab_rows, **options)
        told += [str(warning.message) for warning in caught]
    assert told == told[:1] * 2
