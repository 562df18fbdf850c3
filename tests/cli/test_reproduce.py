from functools import partial

import pytest

from odl_mrt import experiments
from odl_mrt.cli import main, reproduce
from odl_mrt.io import Scan
from tests.experiments.test_walnut import PHANTOM, SMALL, fan


@pytest.fixture(autouse=True)
def small_and_offline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = Scan(PHANTOM.sinogram(fan(120, 82)).data, fan(120, 82))
    monkeypatch.setattr(reproduce, "download_walnut", lambda: scan)
    for name, settings in {
        "shepp_logan_experiment": {"thresholds": [0.025], "bandwidth": 30, "size": 16},
        "walnut_experiment": {"thresholds": [0.05], **SMALL},
        "exposure_experiment": {"doses": 2, "size": 32},
        "tightness_study": {"thresholds": [0.1], "bandwidths": [30], "num_spacings": 4},
    }.items():
        monkeypatch.setattr(experiments, name, partial(getattr(experiments, name), **settings))


@pytest.mark.slow
def test_runs_all_but_a_walnut_it_was_not_given(tmp_path, capsys):
    assert main(["reproduce", "--trials", "5"]) == 0
    out, err = capsys.readouterr()
    for text in ("Left out: the walnut", "RMSE, US-FBP", "Simulated", "of 5 random", "fused"):
        assert text in out
    assert "Tightness study: 4/4" in err
    saved = {path.name: path.read_bytes()[1:4] for path in tmp_path.iterdir()}
    names = ("shepp-logan", "hardware", "tightness", "exposure")
    assert saved == {f"{name}.png": b"PNG" for name in names}


def test_downloads_the_walnut_when_told(tmp_path, capsys):
    assert main(["reproduce", "walnut", "--download", "--quiet", "--format", "svg"]) == 0
    out, err = capsys.readouterr()
    assert ("CC BY 4.0" in out, err) == (True, "")
    assert [path.name for path in tmp_path.iterdir()] == ["walnut.svg"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["walnut"], "--scan FILE or --download"),
        (["hardware", "walnut", "--scan", "missing.png"], "missing.png"),
        (["hardware", "tightness"], "tightness.png exists"),
        (["hardware", "--trials", "0"], "at least 1"),
        (["hardware", "-o", "nowhere"], "no folder"),
        (["peanut"], "choose from"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, capsys, arguments, message):
    (tmp_path / "tightness.png").write_text("kept")
    assert main(["reproduce", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
