import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt.experiments import exposure_experiment

BUMP = mrt.phantoms.Sobolev(3.0, 0.7)
SMOOTH = 4 * BUMP.shifted((0.3, 0)) + 2 * BUMP.shifted((-0.3, 0))


@pytest.fixture(scope="module")
def study():
    return exposure_experiment(SMOOTH, (4, 400), size=96, seed=1)


def test_folding_matches_an_endless_well_until_it_fails_and_says_so(study):
    found = {(exposure.strategy, exposure.dose): exposure for exposure in study.exposures}
    folded, failed = found["folded", 4], found["folded", 400]
    assert (folded.wrong_folds, folded.reliable) == (0, True)
    assert np.allclose(folded.image.data, found["no limit", 4].image.data)
    # Shot noise falls as the root of the dose.
    assert folded.error == pytest.approx(found["safe", 1].error / 2, rel=0.15)
    assert folded.error < found["fused", 4].error < found["safe", 1].error
    assert found["clipped", 4].error > found["safe", 1].error
    assert failed.wrong_folds > 0.1
    assert not failed.reliable
    assert failed.error > found["fused", 400].error


def test_table_and_figure_give_each_error_with_its_dose(study):
    titles = [ax.get_title() for ax in study.figure().axes]
    for exposure in study.exposures[:4]:
        assert f"{exposure.error:.1%}" in str(study)
        assert repr(exposure) in titles


@pytest.mark.parametrize(
    "mistake", [{"doses": 1}, {"doses": []}, {"well": 3}, {"blur": -1}, {"size": 4}, {"phantom": 1}]
)
def test_mistakes_are_named(mistake):
    with pytest.raises((ValueError, TypeError), match=next(iter(mistake))):
        exposure_experiment(**mistake)
