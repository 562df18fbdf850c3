"""Sinograms in text files, with angles or indices along their edges."""

import numpy as np
import pytest

from odl_mrt.io import AmbiguousFileError
from tests.io.scans import CENTRE, DEGREES, TRUTH, read_scan

INDEX = np.arange(len(DEGREES))
PIXELS = ",".join(f"p{pixel}" for pixel in range(96))
SHUFFLED = np.random.default_rng(0).permutation(len(DEGREES))


def read(folder, columns, heading="", order=slice(None), **options):
    table = np.column_stack(columns)[order]
    np.savetxt(folder / "a.csv", table, "%.17g", ",", header=heading, comments="")
    return read_scan(folder / "a.csv", centre=CENTRE, **options)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), SHUFFLED])
@pytest.mark.parametrize(
    ("columns", "heading", "angles"),
    [
        ([DEGREES, TRUTH], "", "0:177"),
        ([np.radians(DEGREES).round(4), TRUTH], "", DEGREES),
        ([INDEX, TRUTH], "", "0:177"),
        ([INDEX + 1, DEGREES, TRUTH], "", "0:177"),
        ([TRUTH, DEGREES], "", "0:177"),
        ([DEGREES, TRUTH], f"Angle (deg),{PIXELS}", None),
        ([INDEX, DEGREES, TRUTH], f"n,stage,{PIXELS}", "stage"),
        ([INDEX, TRUTH], "," + ",".join(map(str, range(96))), "0:177"),
    ],
)
def test_labels_are_not_readings(tmp_path, columns, heading, angles, order):
    scan = read(tmp_path, columns, heading, order, angles=angles)
    assert np.array_equal(scan.values, TRUTH)
    assert np.allclose(scan.geometry.angles, np.radians(DEGREES))


@pytest.mark.parametrize("corner", ["0", "pixel", ""])
def test_a_line_of_angles_heads_a_table_of_pixels(tmp_path, corner):
    heading = ",".join([corner, *map(str, DEGREES)])
    scan = read(tmp_path, [np.arange(96), TRUTH.T], heading, angles="0:177")
    assert np.array_equal(scan.values, TRUTH)


def test_headings_put_the_columns_in_order(tmp_path):
    order = np.random.default_rng(0).permutation(97)
    heading = ",".join(np.array(["theta", *PIXELS.split(",")])[order])
    scan = read(tmp_path, [np.c_[DEGREES, TRUTH][:, order]], heading, angles="0:177")
    assert np.array_equal(scan.values, TRUTH)


def test_a_missing_line_is_noticed(tmp_path):
    with pytest.raises(AmbiguousFileError, match="jump after 27"):
        read(tmp_path, [DEGREES, TRUTH], order=INDEX != 10, angles="0:177")


def test_a_strange_first_column_is_not_guessed_at(tmp_path):
    current = np.random.default_rng(0).normal(200, 5, len(DEGREES))
    with pytest.raises(AmbiguousFileError, match="`time_column`"):
        read(tmp_path, [current, TRUTH], angles=DEGREES)
    scan = read(tmp_path, [current, TRUTH], angles=DEGREES, time_column=1)
    assert np.array_equal(scan.values, TRUTH)


@pytest.mark.parametrize("log", [np.c_[INDEX, DEGREES], [DEGREES]])
def test_a_log_of_angles_may_number_its_views_or_be_one_line(tmp_path, log):
    np.savetxt(tmp_path / "log.txt", log, header="view angle")
    scan = read(tmp_path, [TRUTH], angles=tmp_path / "log.txt")
    assert np.allclose(scan.geometry.angles, np.radians(DEGREES))


@pytest.mark.parametrize("empty", [0, 40, 95])
def test_an_empty_pixel_column_is_not_dropped_in_silence(tmp_path, empty):
    cells = TRUTH.astype(str)
    cells[:, empty] = ""
    heading = ",".join(f"p{pixel}" for pixel in range(96))
    np.savetxt(tmp_path / "a.csv", cells, "%s", ",", header=heading, comments="")
    with pytest.raises(ValueError, match=f"column {empty + 1} of .* has no numbers"):
        read_scan(tmp_path / "a.csv", angles=DEGREES)


def test_a_title_over_an_empty_margin_and_angles_in_the_last_column(tmp_path):
    rows = [",".join(["", *map(str, row)]) for row in TRUTH]
    (tmp_path / "a.csv").write_text("\n".join(["Run 3" + "," * 96, *rows]))
    assert np.allclose(read_scan(tmp_path / "a.csv", angles=DEGREES).values, TRUTH)
    table, heading = np.c_[TRUTH, DEGREES], f"{PIXELS},angle"
    np.savetxt(tmp_path / "b.csv", table, delimiter=",", header=heading, comments="")
    scan = read_scan(tmp_path / "b.csv")
    assert np.allclose(scan.values, TRUTH)
    assert np.allclose(scan.geometry.angles, np.radians(DEGREES))
