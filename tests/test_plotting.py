import numpy as np
import odl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import odl_mrt as mrt
from odl_mrt.plotting import plot_image, plot_panels
from tests.support import square


def test_images_are_upright_and_titles_are_text():
    image = mrt.phantoms.disc(1).shifted((3, 1.5)).sample(square(50, half=5))
    figure = plot_image(image, r"$\nonsense$ 5$")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, 0]
    points = figure.axes[0].transData.transform([(3, 1.5), (1.5, 3), (3, -1.5)]).astype(int)
    assert pixels[points[:, 1], points[:, 0]].tolist() == [255, 0, 0]


def test_a_bare_array_has_no_axes():
    with pytest.raises(TypeError, match="wrap an array"):
        plot_image(np.zeros((3, 3)))


def test_a_volume_is_told_to_be_sliced():
    with pytest.raises(ValueError, match="put a slice"):
        plot_image(odl.uniform_discr([0] * 3, [1] * 3, (2, 2, 2)).one())


def test_the_aspect_is_the_users_to_set():
    assert plot_image(square(4).one(), aspect="auto").axes[0].get_aspect() == "auto"


def test_panels_need_titles_and_columns():
    with pytest.raises(TypeError, match="map titles"):
        plot_panels([square(4).one()])
    with pytest.raises(ValueError, match="`columns`"):
        plot_panels({"a": square(4).one()}, columns=0)


def test_compared_panels_share_a_scale_and_show_their_errors():
    truth = mrt.phantoms.disc(0.5).sample(square(8))
    single = square(8, "float32").element(truth.data)
    figure = plot_panels({"true": truth, "high": 1.25 * truth, "same": single}, reference=truth)
    panels = [ax for ax in figure.axes if ax.images]
    assert [ax.images[0].get_clim() for ax in panels] == [(0, 1)] * 3
    titles = ["true", "high\nerror 25%", "same\nerror under 0.01%"]
    assert [ax.get_title() for ax in panels] == titles
    with pytest.raises(ValueError, match="'wide' is on another grid"):
        plot_panels({"wide": square(8, half=2).one()}, reference=truth)


@pytest.mark.parametrize("rows", [(), (5,), (2, 5)])
def test_an_unfolding_is_shown_with_its_doubts(rows):
    truth = np.broadcast_to(7 * np.exp(-(np.linspace(-5, 5, 200) ** 2)), (*rows, 200))

    def slipping(readings, threshold):
        values = np.unwrap(readings, period=2 * threshold)
        np.atleast_2d(values)[-1, 90:95] += 2 * threshold
        return values

    result = mrt.unfold(mrt.fold(truth, 1), 1, method=slipping)
    figure = mrt.plotting.plot_unfolding(result, r"$5 \oops$")
    [axes] = [axes for axes in figure.axes if axes.get_legend()]
    lines = {line.get_label(): line for line in axes.lines}
    assert np.allclose(lines["readings"].get_ydata(), mrt.fold(truth, 1).reshape(-1, 200)[0])
    assert lines["in doubt"].get_xdata().tolist() == [90, 91, 92, 93, 94]
    assert figure._repr_png_().startswith(b"\x89PNG")
