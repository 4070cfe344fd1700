import dataclasses
import math

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prdimp_ros import Box, State, TrackResult
from prdimp_ros.errors import ImageError
from prdimp_ros.tracking.result import BoxDensity, Density, Mode
from prdimp_ros.viz.canvas import STATE_COLORS
from prdimp_ros.viz.density import draw_box_density, draw_density
from prdimp_ros.viz.heat import blend_density, density_levels
from prdimp_ros.viz.overlay import RIVAL_COLOR, draw_overlay

GREY = 100
NOWHERE = Box(-900, -900, 10, 10)


def blank(height=480, width=854):
    return np.full((height, width, 3), GREY, np.uint8)


def spike(region, row=4, column=4, shape=(9, 9)):
    values = np.zeros(shape)
    values[row, column] = 1
    return Density(values, region)


def result(**changes):
    plain = TrackResult(
        Box(300, 150, 200, 160), State.TRACKING, 0.9, np.eye(4) / 100, spike(NOWHERE), 1, 0, (), True, np.zeros(1)
    )
    return dataclasses.replace(plain, **changes)


def points(mask):
    """The centres of the marked pixels, as `x, y`."""
    return np.argwhere(mask)[:, ::-1] + 0.5


def colored(picture, color):
    return (np.abs(picture.astype(int) - color) < 50).all(2)


def centroid(weights):
    return np.average(points(weights >= 0), 0, weights.ravel())


@pytest.mark.parametrize("channels", [(), (1,), (3,), (4,)])
def test_any_image_gives_a_new_bgr_one(channels):
    image = np.full((480, 854, *channels), GREY, np.uint8)
    image.flags.writeable = False
    np.testing.assert_array_equal(draw_overlay(image[::-1], {}), blank())
    np.testing.assert_array_equal(draw_overlay(image, {"a": result()}), draw_overlay(blank(), {"a": result()}))


@pytest.mark.parametrize("image", [None, blank().astype(float), blank()[..., :2], blank()[:0], blank()[0, 0]])
def test_other_arrays_are_refused(image):
    with pytest.raises(ImageError, match="an image to draw on must be"):
        draw_overlay(image, {})


@pytest.mark.parametrize("state", State)
def test_the_box_shows_its_state(state):
    ink = colored(draw_overlay(blank(), {"": result(state=state)}), STATE_COLORS[state])
    assert ink[313, 305] and ink[305, 503]
    assert ink[230, 296] == (state is not State.LOST)


def test_the_ellipse_bounds_90_percent_of_the_centres():
    covariance = np.diag([500.0, 200, 0, 0])
    covariance[0, 1] = covariance[1, 0] = 220
    picture = draw_overlay(blank(), {"": result(covariance=covariance)})
    offsets = points(picture.min(2) > 170) - (400, 230)
    inverse = np.linalg.inv(covariance[:2, :2])
    drawn = ((offsets @ inverse) * offsets).sum(1)
    errors = np.random.RandomState(0).multivariate_normal([0, 0], covariance[:2, :2], 20000)
    assert (((errors @ inverse) * errors).sum(1) < drawn.mean()).mean() == pytest.approx(0.9, abs=0.01)
    assert drawn.std() < 0.2


def test_the_size_interval_spans_90_percent_of_each_side():
    picture = draw_overlay(blank(), {"": result(covariance=np.diag([0, 0, 40.0**2, 20.0**2]))})
    offsets = np.abs(points(picture.min(2) > 170) - (400, 230))
    offsets = offsets[(offsets > 10).all(1)]
    np.testing.assert_allclose(2 * offsets.max(0), (200 + 1.645 * 40, 160 + 1.645 * 20), atol=2)


def test_a_small_target_is_untouched_and_magnified_in_a_free_corner():
    image, box = blank(), Box(800, 60, 12, 20)
    image[60:80, 800:812] = 200, 0, 200
    small = result(box=box, covariance=9 * np.eye(4), density=spike(Box(761, 25, 90, 90)), rivals=(Mode(810, 70, 0.2),))
    picture = draw_overlay(image, {"": small})
    np.testing.assert_array_equal(picture[60:80, 800:812], image[60:80, 800:812])
    assert colored(picture[:160, :160], (200, 0, 200)).sum() > 8 * 12 * 20


def test_the_glow_keeps_off_the_target_and_a_lost_one_has_only_its_corners():
    glowing = result(density=spike(Box(200, 100, 540, 540), 2, 3))
    picture = draw_overlay(blank(), {"": glowing})
    assert (picture[160:220, 310:490] == GREY).all()
    lost = draw_overlay(blank(), {"": dataclasses.replace(glowing, state=State.LOST, covariance=900 * np.eye(4))})
    assert (lost[170:290] == GREY).all()


def test_a_rival_is_ringed():
    picture = draw_overlay(blank(), {"": result(rivals=(Mode(700, 400, 0.3),))})
    ring = points(colored(picture, RIVAL_COLOR))
    np.testing.assert_allclose(np.hypot(*(ring[ring[:, 1] > 392] - (700, 400)).T).mean(), 7, atol=0.5)


@pytest.mark.parametrize("change", [{"confidence": 0.5}, {"calibrated": False}])
def test_the_caption_tells_the_confidence(change):
    differs = draw_overlay(blank(), {"a": result()}) != draw_overlay(blank(), {"a": result(**change)})
    assert differs[:150].any() and not differs[150:].any()


def caption_area(picture):
    return colored(picture, STATE_COLORS[State.TRACKING]).sum()


def test_captions_do_not_cover_each_other_and_stay_in_the_picture():
    outside = result(box=NOWHERE)
    one = caption_area(draw_overlay(blank(), {"1": outside}))
    assert one > 1000
    assert caption_area(draw_overlay(blank(), dict.fromkeys("123", outside))) > 2.8 * one


def test_captions_keep_their_share_of_a_4k_picture():
    small, large = (draw_overlay(blank(*shape), {"a": result(box=NOWHERE)}) for shape in [(480, 854), (2160, 3840)])
    assert caption_area(large) / large.size == pytest.approx(caption_area(small) / small.size, rel=0.25)


@pytest.mark.parametrize("region", [Box(100.3, 50.6, 240, 90), Box(-70, -20, 300, 135)])
def test_a_density_cell_lands_where_its_region_says(region):
    _, levels = found = density_levels(spike(region, 3, 7, (9, 12)), (200, 400))
    whole = np.zeros((200, 400))
    whole[found[0]] = levels
    expected = (region.x + 7.5 * region.w / 12, region.y + 3.5 * region.h / 9)
    np.testing.assert_allclose(centroid(whole), expected, atol=0.15)


def test_the_glow_touches_only_its_peak():
    picture = blank()
    blend_density(picture, spike(Box(200, 100, 180, 180), 2, 6), 0.6)
    assert np.abs(points((picture != GREY).any(2)) - (330, 150)).max() < 20
    assert picture[150, 330, 2] > 180


def test_a_flat_density_does_not_hide_the_picture():
    picture = blank()
    blend_density(picture, Density(np.full((8, 8), 1 / 64), Box(200, 100, 180, 180)), 0.6)
    np.testing.assert_array_equal(picture, blank())


def test_the_density_picture_shows_every_target_and_the_searched_regions():
    results = {"a": result(density=spike(Box(0, 0, 90, 90))), "b": result(density=spike(Box(30, 0, 90, 90)))}
    picture = draw_density((100, 200), results)
    np.testing.assert_array_equal(draw_density((100, 200), reversed(results.values())), picture)
    assert picture[45, 45, 1] > 240 and picture[45, 75, 1] > 240
    assert picture[:90, :120].any(2).all() and not picture[90:].any() and not picture[:, 120:].any()


def test_the_box_density_peaks_at_the_centre_and_at_the_corner():
    box_density = BoxDensity(spike(Box.from_center(400, 230, 90, 90)), spike(Box(140, 70, 180, 180)))
    picture = draw_box_density(blank(), result(), box_density)
    centers, sizes = np.split(picture, 2, 1)
    edges = points(colored(sizes, STATE_COLORS[State.TRACKING]))
    zoom = np.ptp(edges[:, 0]) / 200
    np.testing.assert_allclose(centroid((centers[50:, :, 2] > 200) & (centers[50:, :, 0] < 160)), (213.5, 190), atol=1)
    np.testing.assert_allclose(
        centroid((sizes[50:, :, 2] > 200) & (sizes[50:, :, 0] < 160)),
        (213.5 + zoom * 230 / 2, 190 + zoom * 160 / 2),
        atol=2,
    )


numbers = st.floats(-300, 300) | st.sampled_from([0.0, 1e-9, 1e7, -1e7, 1e15, math.inf, math.nan])
boxes = st.builds(Box, numbers, numbers, numbers, numbers)
grids = st.sampled_from([np.ones((1, 1)), np.zeros((3, 2)), np.eye(200), np.full((2, 2), np.nan)])
densities = st.builds(Density, grids, boxes)
wild_results = st.builds(
    result,
    box=boxes,
    state=st.sampled_from(State),
    confidence=numbers,
    covariance=st.lists(numbers, min_size=4, max_size=4).map(np.diag),
    density=densities,
    rivals=st.lists(st.builds(Mode, numbers, numbers, numbers), max_size=4).map(tuple),
)
labels = st.text() | st.integers() | st.sampled_from(["\ud800", "a\0b", "目标\n2", "x" * 10000])


SMALLEST = (1, 2) if cv2.__version__.startswith("4.5") else (1, 1)  # which misreads an array of one pixel


@pytest.mark.filterwarnings("ignore:invalid value")
@given(st.sampled_from([SMALLEST, (2, 90), (121, 63)]), st.dictionaries(labels, wild_results, max_size=3), densities)
def test_no_result_or_label_breaks_a_picture(shape, results, density):
    image = blank(*shape)
    pictures = [draw_overlay(image, results), draw_density(shape, results)]
    pictures += [draw_box_density(image, each, BoxDensity(density, each.density)) for each in results.values()]
    assert {(picture.shape, picture.dtype.name) for picture in pictures} == {(image.shape, "uint8")}
    assert (image == GREY).all()
