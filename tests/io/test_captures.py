import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odl_mrt.io import AmbiguousFileError, read_scan
from tests.support import seeded

SIGNAL = np.random.default_rng(0).uniform(-1, 1, 40).round(5)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "a.csv"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return read_scan(path, **options)

    return read


@settings(seeded, max_examples=100)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    decimal=st.sampled_from(".,"),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Messung 3, 12.05.2024", ""], ["# µ scope", "Points: 40"]]),
    form=st.sampled_from(["{:.5f}", "{:+.5e}", '"{:.5f}"', "{:g}"]),
    headed=st.booleans(),
    timed=st.booleans(),
    backwards=st.booleans(),
)
def test_ordinary_variations_read_the_same(
    read, encoding, separator, decimal, newline, title, form, headed, timed, backwards
):
    if decimal in separator:
        form = '"{:.5f}"'
    rows = [(0.0025 * k, value)[not timed :] for k, value in enumerate(SIGNAL)]
    lines = [separator.join(form.format(n).replace(".", decimal) for n in row) for row in rows]
    heading = [separator.join(["Zeit", "Größe"][not timed :])] * headed
    lines = title + heading + lines[:: -1 if backwards and timed else 1]
    scan = read(newline.join(lines) + newline, encoding)
    assert np.array_equal(scan.values, SIGNAL)
    assert scan.spacing == pytest.approx(0.0025 if timed else 1)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "title", ["Points:|40", "Points|40", "dt =|0.5", "CH1 range:|2.5", "N|=|7"]
)
def test_a_setting_right_above_the_samples_is_a_title(read, title, separator):
    for width in (1, 2, 3):
        rows = [(value, 0.5 * k, 7 - value)[:width] for k, value in enumerate(SIGNAL)]
        lines = [title.replace("|", separator), *(separator.join(map(str, row)) for row in rows)]
        assert np.array_equal(read("\n".join(lines), column=1).values, SIGNAL)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("n,counts\n0,512\n1,530\n2,498\n", {}, [512, 530, 498]),
        ("sep=;\n0;5\n1;3\n2;8\n", {}, [5, 3, 8]),
        ("0.5,0.1,−0.3,0.2\n", {}, [0.5, 0.1, -0.3, 0.2]),
        ("t,U,note\n0.0,0.5,ok\n0.1,0.1,\n0.2,0.3,late\n", {}, [0.5, 0.1, 0.3]),
        ("t,U,\n0.0,0.5,\n,,\n0.1,0.1,\n0.2,0.3,\n", {}, [0.5, 0.1, 0.3]),
        (
            "x,1,2\ns,V,V\n0.0,0.5,7\n0.1,0.1,2\n0.2,0.3,4\n",
            {"column": 3, "skip_rows": 1},
            [7, 2, 4],
        ),
        ("t;A;B\n0;0,5;7\n1;0,1;2\n2;0,3;4\n", {"column": "a"}, [0.5, 0.1, 0.3]),
        ("12,5\n17,2\n11,9\n", {"decimal": ","}, [12.5, 17.2, 11.9]),
        ("0,512\n1,530\n2,498\n", {"separator": ","}, [512, 530, 498]),
    ],
)
def test_other_shapes_of_capture(read, text, options, values):
    assert read(text, **options).values.tolist() == values


@pytest.mark.parametrize("gap", ["NaN", "n/a", "#DIV/0!", "#N/A", '""', "-inf"])
def test_missing_sample_keeps_its_place_and_is_masked(read, gap):
    scan = read(f"U\n0.5\n{gap}\n0.1\n0.4\n")
    assert scan.dead.tolist() == [False, True, False, False]
    assert scan.values == pytest.approx([0.5, 0.3, 0.1, 0.4])


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("12,5\n17,2\n11,9\n", "`decimal`"),
        ("0,0512\n1,0530\n2,0498\n", "`separator`"),
        ("t;U\n0;1.095\n1;853\n2;2.506\n", "`decimal`"),
        ('U\n"1,095"\n"2,506"\n"3,302"\n', "`decimal`"),
        ("0.5,0.7\n0.1,0.2\n0.3,0.9\n0.2,0.4\n", "`column`"),
        ("12:00:01,0.5\n12:00:00,0.1\n12:00:02,0.3\n", "`column`"),
        ("t,U\n0.0,\n0.1,\n0.2,\n0.3,\n", "`column`"),
        ("U\n0.5V\n0.1\n0.3\n", "`skip_rows` 2"),
        ("O.0 0.5\n0.1 0.1\n0.2 0.3\n", "`skip_rows` 1"),
        ("start 5\n1 1\n2 3\n", "`skip_rows` 1"),
        ("U\nabout 0.5\n0.1\n0.3\n", "`skip_rows` 2"),
    ],
)
def test_ambiguous_capture_names_the_option(read, text, option):
    with pytest.raises(AmbiguousFileError, match=option):
        read(text)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("0.7,0.1", "not evenly spaced at line 7"),
        ("0.4,0.1", "not evenly spaced at line 7"),
        ("0.5", "line 7 .* has 1 column"),
        ("0.5,0,1", "line 7 .* has 3 columns"),
        ("0.5,0.1x", "line 7 .*'0.1x'"),
        ("Total,1.4", "line 7 .*'Total'"),
        (",0.1", "line 7 .* has no time"),
    ],
)
def test_damaged_row_is_named(read, last, message):
    with pytest.raises(ValueError, match=message):
        read(f"t,U\n0.0,0.5\n0.1,0.1\n0.2,0.3\n0.3,0.1\n0.4,0.4\n{last}\n")


@pytest.mark.parametrize(("heading", "form"), [("40", "{:g}"), ("0", "{:.6f}")])
def test_a_number_as_a_heading_is_not_taken_for_a_sample(read, heading, form):
    text = "\n".join([heading, *map(form.format, SIGNAL)])
    with pytest.raises(AmbiguousFileError, match="`skip_rows` 1 if it is a heading"):
        read(text)
    assert np.array_equal(read(text, skip_rows=1).values, SIGNAL)
    assert len(read(text, skip_rows=0).values) == 41


def test_a_whole_first_sample_is_a_sample(read):
    assert read("\n".join(map("{:g}".format, [0, *SIGNAL]))).values.tolist() == [0, *SIGNAL]
