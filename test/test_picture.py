"""The picture changes, and the target goes on."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stage import HEIGHT, SIDE, WIDTH, badge, box_at, ground, picture

from prdimp_ros import Box, State, update_together
from prdimp_ros.errors import BoxError, SettingError
from prdimp_ros.geometry import iou, overlap
from prdimp_ros.settings import TrackerSettings, regions
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.picture import stage
from prdimp_ros.tracking.picture.carry import Carrier
from prdimp_ros.tracking.picture.changes import ChangeDetector
from prdimp_ros.tracking.picture.filling import blank
from prdimp_ros.tracking.picture.framing import Framing, flipped
from prdimp_ros.tracking.picture.overlay import Overlay
from prdimp_ros.tracking.picture.tones import Tones
from prdimp_ros.tracking.sampling import Sampled

EVENT, FRAMES = 5, 13
FLIPS = [(-1, -1), (-1, 1), (1, -1)]


def grey(image):
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def in_palette(palette):
    return lambda image: cv2.applyColorMap(grey(image), palette)


def infrared(image, gain=1.0):
    return cv2.convertScaleAbs(image[..., 2], alpha=gain)


def run(tracker, images, box, **more):
    return [tracker.init(images[0], box), *(tracker.update(image, **more) for image in images[1:])]


def assert_followed(results, boxes):
    assert [result.state for result in results] == [State.TRACKING] * len(boxes)
    assert min(overlap(result.box, box) for result, box in zip(results, boxes, strict=True)) > 0.6


def with_reticle(image, x, y, colours=((0, 0, 0), (255, 255, 255))):
    for colour, thickness in zip(colours[::-1], (1, 3), strict=False):
        drawn = cv2.drawMarker(np.zeros(image.shape[:2], np.uint8), (x, y), 1, cv2.MARKER_CROSS, 30, thickness)
        cv2.circle(drawn, (x, y), 8, 1, thickness)
        if thickness == 1:
            core = drawn
        image[(drawn > core) if thickness > 1 else core > 0] = colour
    return image


def panned(frame, box):
    """The ground passes behind a target that a gimbal holds."""
    image = np.roll(ground(), 5 * frame, 1)
    image[box.y : box.y + SIDE, box.x : box.x + SIDE] = badge()
    return image


@pytest.mark.parametrize(
    "change",
    [lambda image: ~grey(image), in_palette(cv2.COLORMAP_INFERNO), in_palette(cv2.COLORMAP_JET)],
    ids=["black-hot", "inferno", "jet"],
)
def test_other_tones_are_undone_and_nothing_learned_is_lost(tracker, change):
    boxes = [box_at(n) for n in range(FRAMES)]
    tracker.init(grey(picture(boxes[0])), boxes[0])
    model = tracker._target.model
    results = [tracker.update((change if EVENT <= n < 10 else grey)(picture(boxes[n]))) for n in range(1, FRAMES)]
    assert_followed(results, boxes[1:])
    assert [stage.TONES_RESTORED in result.warnings for result in results[EVENT - 2 : EVENT]] == [False, True]
    assert tracker._target.model is model and tracker._stage._tones == Tones()


@pytest.mark.parametrize("palette", [cv2.COLORMAP_INFERNO, cv2.COLORMAP_HOT, cv2.COLORMAP_TURBO, cv2.COLORMAP_RAINBOW])
@pytest.mark.parametrize("is_inverted", [False, True])
def test_a_palette_becomes_the_earlier_greys_also_after_a_blank(palette, is_inverted):
    wanted, detector = grey(picture(box_at(1))), ChangeDetector()
    shown = cv2.applyColorMap(~wanted if is_inverted else wanted, palette)
    *_, change = (detector.observe(Sampled(image)) for image in (grey(picture(box_at(0))), 0 * shown, 0 * shown, shown))
    assert cv2.absdiff(Tones.restoring(change.before, change.after).show(shown), wanted).mean() < 3


def test_a_switch_to_infrared_is_learned_and_a_flash_is_not(tracker):
    boxes, gains = [box_at(n) for n in range(18)], {9: 2.0, 10: 1.7, 11: 1.4, 12: 1.2}
    images = [picture(box) if n < 9 else infrared(picture(box), gains.get(n, 1)) for n, box in enumerate(boxes)]
    images[3] = infrared(images[3], 1.5)
    tracker.init(images[0], boxes[0])
    model = tracker._target.model
    assert_followed([tracker.update(image) for image in images[1:9]][-2:], boxes[7:9])
    assert tracker._target.model is model and not tracker.update(images[8]).warnings
    results = [tracker.update(image) for image in images[9:]]
    assert_followed(results[2:], boxes[11:])
    assert tracker._target.model is not model and stage.NEW_LOOK in results[0].warnings


@pytest.mark.parametrize("signs", FLIPS)
def test_a_flip_changes_only_the_pixels_that_results_are_given_in(tracker, signs):
    framing, images = Framing(WIDTH, HEIGHT, signs), [picture(box_at(n)) for n in range(8)]
    plain = run(upright := tracker.spawn(), images, box_at(0))[-1]
    last = run(tracker, images[:EVENT] + [flipped(image, signs) for image in images[EVENT:]], box_at(0))[-1]
    assert last.warnings == (stage.FLIPPED,) and last.confidence == plain.confidence
    assert last.box == pytest.approx(framing.box_to_user(plain.box)) and last.velocity @ signs > 100
    assert last.covariance[0, 1] == signs[0] * signs[1] * plain.covariance[0, 1] != 0
    for ours, its in ((last.density, plain.density), (tracker.box_density().centers, upright.box_density().centers)):
        assert np.array_equal(ours.values, flipped(its.values, signs))
        assert ours.region == pytest.approx(framing.box_to_user(its.region))
    assert tracker.resemblance(flipped(images[-1], signs), [last.box]) > 0.8


def test_the_papers_mode_notices_nothing(tracker):
    tracker.configure(mode="paper", wrap=True, ignore="0,0,480,320")
    results = run(tracker, [picture(box_at(0)), picture(box_at(1)), flipped(picture(box_at(2)), (-1, -1))], box_at(0))
    assert overlap(results[1].box, box_at(1)) > 0.6 and not results[2].warnings and tracker._stage.framing.is_plain


def test_targets_that_start_before_and_after_a_flip_keep_off_each_other(tracker):
    framing, boxes = (
        Framing(WIDTH, HEIGHT, (-1, -1)),
        [(box_at(n), Box(130 + 4 * n, 110, SIDE, SIDE)) for n in range(9)],
    )
    images = [picture(*each) if n < 3 else flipped(picture(*each), framing.signs) for n, each in enumerate(boxes)]
    run(tracker, images[:5], box_at(0))
    (late := tracker.spawn()).init(images[4], framing.box_to_user(boxes[4][1]))
    for image, pair in zip(images[5:], boxes[5:], strict=True):
        wanted = [framing.box_to_user(box) for box in pair]
        assert_followed(update_together([tracker, late], image, detections=[(*box, 0.9) for box in wanted]), wanted)
    for each, other in ((tracker, boxes[-1][1]), (late, wanted[0])):
        known = [track.box for track in each._target.associator.tracks if track.distractor_probability == 1]
        assert known and all(overlap(box, other) > 0.5 for box in known)
    assert overlap(tracker._target.detections[0].box, boxes[-1][0]) > 0.6


@pytest.mark.parametrize(("first", "step"), [(300, 14), (-15, -14)], ids=["across the seam", "from the seam"])
def test_a_target_goes_round_a_panorama(tracker, first, step):
    tracker.configure(wrap=True)
    places = [first + step * n for n in range(18)]
    images = [np.roll(picture(Box(200, 100, SIDE, SIDE)), x - 200, 1) for x in places]
    results = run(tracker, images, (first, 100, SIDE, SIDE))
    assert_followed(results, [Box((x + SIDE / 2) % WIDTH - SIDE / 2, 100, SIDE, SIDE) for x in places])
    assert [result.velocity[0] for result in results[4:]] == pytest.approx([30 * step] * 14, rel=0.25)


def test_a_target_that_drifts_out_from_under_a_reticle_is_followed(tracker):
    boxes = [Box(200 + 5 * max(n - 6, 0), 140, SIDE, SIDE) for n in range(22)]
    results = run(tracker, [with_reticle(panned(n, box), 220, 160) for n, box in enumerate(boxes)], boxes[0])
    assert_followed(results[-8:], boxes[-8:])
    assert stage.MARKED in results[-1].warnings and tracker._stage._first.filled_share > 0.1


@pytest.mark.parametrize(
    "draw",
    [
        lambda image: with_reticle(image, 260, 160),
        lambda image: with_reticle(image, 260, 160, [(0, 255, 0)]),
        lambda image: cv2.putText(image, "ALT 48", (232, 126), cv2.FONT_HERSHEY_SIMPLEX, 0.4, (255, 255, 255), 1),
    ],
    ids=["outlined", "green", "text"],
)
def test_marks_are_filled_in_while_they_last(draw):
    box, overlay = Box(200, 140, SIDE, SIDE), Overlay((HEIGHT, WIDTH))
    for frame in range(25):
        overlay.observe(image := draw(panned(frame, box)), box)
    clean, near = panned(24, box), np.s_[110:210, 200:275]
    assert cv2.absdiff(image, clean)[near].max() > 100
    overlay.fill(image)
    assert cv2.absdiff(image, clean)[near].max() < 50
    overlay.observe(clean, box)
    assert not overlay.marks


def test_a_held_target_and_a_still_scene_have_no_marks():
    box, speck = Box(200, 140, SIDE, SIDE), ((210, 160), (228, 160), (255, 255, 255), 2)
    scenes = {
        "held": lambda n: panned(n, box),
        "a held hot speck": lambda n: cv2.line(np.roll(ground(), 5 * n, 1), *speck),
        "a painted cross": lambda n: with_reticle(picture(box), 220, 160),
    }
    for name, scene in scenes.items():
        overlay = Overlay((HEIGHT, WIDTH))
        assert not any(overlay.observe(scene(frame), box) for frame in range(40)), name


def test_cuts_flashes_and_jolts_are_no_change():
    first, detector = picture(box_at(0)), ChangeDetector()
    others = ground(1), cv2.convertScaleAbs(first, alpha=2), 0 * first, np.roll(first, 90, 1), grey(ground(2))
    assert not any(detector.observe(Sampled(image)) for other in others for image in (*[first] * 12, other))


def test_what_is_in_an_ignored_region_is_never_followed(tracker):
    inset, own = Box(110, 100, SIDE, SIDE), Box(60, 100, SIDE, SIDE)
    tracker.configure(ignore="105,95,50,50")
    images = [picture(own, inset)] * 2 + [picture(inset)] * 12
    kept = images[-1].copy()
    results = run(tracker, [image + np.uint8(n % 2) for n, image in enumerate(images[:-1])], own)
    assert tracker.update(images[-1], detections=[(*inset, 0.9)]).state is State.LOST and not tracker._target.detections
    assert all(result.state is not State.TRACKING for result in results[2:]) and np.array_equal(images[-1], kept)
    with pytest.raises(BoxError, match="region that is ignored"):
        tracker.init(images[0], inset)


coordinates, sides = st.integers(-60, 60), st.integers(1, 90)
boxes = st.builds(Box, coordinates, coordinates, sides, sides)


@given(st.lists(boxes, max_size=3), st.sampled_from([(), (1,), (3,), (4,)]))
def test_blanking_changes_the_regions_alone(ignored, channels):
    image, inside = np.full((30, 40, *channels), 90, np.uint8), np.zeros((30, 40), bool)
    for x, y, w, h in ignored:
        inside[max(y, 0) : max(y + h, 0), max(x, 0) : max(x + w, 0)] = True
    image[inside & (np.indices(inside.shape).sum(0) % 2 > 0)] = 250
    blank(image, ignored)
    assert (image[~inside] == 90).all()
    assert all(
        np.abs(np.diff(image[y : y + h, x : x + w].astype(int), 2, 1)).max(initial=0) < 99 for x, y, w, h in ignored
    )


@given(st.lists(boxes, max_size=4), st.sampled_from(["; ", "\n", "\r\n", "], ["]))
def test_regions_are_read_as_people_write_them(written, separator):
    assert regions(separator.join(", ".join(map(str, box)) for box in written)) == tuple(written)
    for rows in (written, [" ".join(map(str, box)) for box in written], list(np.array(written))):
        assert regions(TrackerSettings(ignore=rows).ignore) == tuple(written)


@pytest.mark.parametrize("text", ["1,2,3", "1,2,3,4,5,6,7,8", "0,0,0.5,0.1", "0,0,nan,4", "top", "0,0,5,5;" * 33])
def test_bad_regions_are_refused_by_name(text):
    with pytest.raises(SettingError, match="ignore"):
        replace(TrackerSettings(), ignore=text)


@given(st.sampled_from([(1, 1), *FLIPS]), st.booleans(), st.integers(0, 20), st.integers(0, 9), st.floats(-0.2, 0.2))
def test_a_framing_moves_points_as_it_moves_pixels(signs, is_rolled, column, row, turn):
    framing, image, point = (
        Framing(21, 10, signs, is_rolled),
        np.zeros((10, 21), np.uint8),
        complex(column, row) + 0.5 + 0.5j,
    )
    image[row, column] = 1
    box = Box.from_pixels(*framing.show(image).nonzero())
    assert framing.point_to_tracker(point) == complex(*box.center) and framing.box_to_user(box) == (column, row, 1, 1)
    gyro = CameraMotion(complex(1, turn), point + 0.25 - complex(1, turn) * point)
    moved = framing.motion_to_tracker(gyro, box).moved(framing.point_to_tracker(point + 0.1j))
    assert framing.point_to_user(moved) == pytest.approx(gyro.moved(point + 0.1j))


@pytest.mark.parametrize(("x", "is_flip"), [(707, True), (648, False)])
def test_a_lone_object_on_an_empty_sky_has_flipped_only_if_it_is_just_there(tracker, x, is_flip):
    def sky(left):
        return cv2.circle(np.full((320, 1000, 3), 250, np.uint8), (left + 22, 122), 22, (0, 0, 60), -1)

    tracker.init(sky(248), (248, 100, 44, 44))
    tracker.update(sky(249))
    result = tracker.update(sky(x), camera_motion=[[1, 0, x - 249], [0, 1, 0]])
    assert iou(result.box, (x, 100, 44, 44)) > 0.6
    assert any("flipped" in warning for warning in result.warnings) == is_flip


def test_a_look_is_not_learned_again_from_where_the_target_was_hidden_meanwhile():
    carrier, box = Carrier(), Box(200, 100, SIDE, SIDE)
    carrier.remember(picture(box), box)
    carrier.start(0j)
    for _ in range(4):
        carrier.carried(infrared(picture(box), 1.5), 150.0)
        carrier.remember(infrared(picture(box), 1.5), box)
    assert [carrier.carried(infrared(ground()), 100.0) for _ in range(3)] == [None] * 3
    assert overlap(carrier.carried(infrared(picture(box)), 100.0), box) > 0.9
