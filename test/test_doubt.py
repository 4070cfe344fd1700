"""The way out of doubt, on drawn scenes: the identity, provisional learning, and an operator's answer."""

import cv2
import numpy as np
import pytest
from stage import SIDE, badge, box_at, follow, ground, picture

from prdimp_ros import Box, PrdimpError, State
from prdimp_ros.geometry import iou
from prdimp_ros.tracking.appearance.background import BackgroundModel
from prdimp_ros.tracking.appearance.template import Template, correlation
from prdimp_ros.tracking.measurement.embedding import embed

OWN, FAR = Box(80, 100, SIDE, SIDE), Box(380, 230, SIDE, SIDE)


def recoloured(share):
    return cv2.addWeighted(badge(), 1 - share, badge()[..., [0, 2, 1]] // np.uint8([1, 2, 1]), share, 0)


def showing(*sprites):
    image = ground().copy()
    for box, sprite in sprites:
        image[box.y : box.y + SIDE, box.x : box.x + SIDE] = sprite
    return image


def start(tracker, image, box, frames=15):
    tracker.configure(frozen_after=0, glances=0)
    tracker.init(image, box)
    return [tracker.update(image) for _ in range(frames)]


def doubt(tracker, belief):
    associator = tracker._target.associator
    for track in associator.hypotheses:
        track.belief = 0.0
    associator.best.belief, associator.elsewhere.belief = belief, 1 - belief


def test_the_identity_sets_the_state_and_bounds_the_confidence(tracker):
    results = follow(tracker, 10) + [tracker.update(ground()) for _ in range(6)]
    results += [tracker.update(picture(box_at(frame))) for frame in range(16, 26)]
    assert {result.state for result in results} == set(State) and results[-1].state is State.TRACKING
    assert all(result.confidence <= result.identity for result in results)
    assert all(r.identity >= tracker.settings.uncertain_below for r in results if r.state is State.TRACKING)
    assert results[15].identity < 0.3


def test_a_search_that_finds_nothing_ends_the_doubt(tracker):
    start(tracker, picture(OWN), OWN)
    doubt(tracker, 0.1)
    results = [tracker.update(picture(OWN)) for _ in range(20)]
    assert results[0].state is State.UNCERTAIN and results[-1].state is State.TRACKING
    assert results[0].evidence.weighing.reasons(tracker.weights, 0, -1)["unfound"] > 0.05


def test_a_search_says_less_after_the_target_left_by_an_edge(tracker):
    boxes = [Box(400 + 8 * frame, 100, SIDE, SIDE) for frame in range(25)]
    wide = cv2.copyMakeBorder(ground(), 0, 0, 0, 200, cv2.BORDER_REFLECT)
    frames = [wide.copy() for _ in boxes]
    for image, box in zip(frames, boxes, strict=True):
        image[100:140, box.x : box.x + SIDE] = badge()
    tracker.configure(frozen_after=0)
    tracker.init(frames[0][:, :480], boxes[0])
    *_, last = [tracker.update(image[:, :480]) for image in frames[1:]]
    assert last.state is State.LOST and last.evidence.weighing.reasons(tracker.weights, 0, -1)["unfound"] < (
        tracker.weights.pairs["unfound"][1] / 2
    )


@pytest.mark.parametrize("is_kept", [True, False])
def test_what_is_learned_in_doubt_is_kept_or_dropped_when_it_ends(tracker, is_kept):
    start(tracker, picture(OWN), OWN)
    target, changed = tracker._target, showing((OWN, recoloured(0.4)))
    tracker.configure(learn_margin=50, update_every=1)
    settled, samples = target.model.checkpoint().filter, np.count_nonzero(target.model.memory.values)
    for _ in range(2):
        doubt(tracker, 0.5)
        tracker.configure(settled_above=1.0)
        tracker.update(changed)
    assert not np.array_equal(target.model.checkpoint().filter, settled)
    assert np.array_equal(target.updater.settled.model.filter, settled)  # which is what `save_target` writes
    if is_kept:
        tracker.confirm()
    states = [tracker.update(np.full_like(changed, 110)).state for _ in range(5)]
    assert states[-1] is State.LOST
    assert np.array_equal(target.model.checkpoint().filter, settled) != is_kept
    assert np.count_nonzero(target.model.memory.values) == samples + 2 * is_kept


@pytest.mark.parametrize("was_there", [True, False])
def test_a_far_look_alike_is_not_taken_if_it_was_there_before(tracker, was_there):
    """It has moved since, and the network never saw it beside the target."""
    alike = recoloured(0.25)
    start(tracker, showing((OWN, badge()), *[(FAR._replace(x=300, y=40), alike)] * was_there), OWN)
    results = [tracker.update(showing((FAR, alike))) for _ in range(50)]
    assert any(result.state is State.TRACKING for result in results) != was_there


def test_yes_ends_the_doubt_at_once(tracker):
    start(tracker, picture(OWN), OWN)
    doubt(tracker, 0.1)
    doubted = tracker.update(picture(OWN))
    tracker.confirm(doubted.track_id)
    confirmed = tracker.update(picture(OWN))
    assert (doubted.state, confirmed.state) == (State.UNCERTAIN, State.TRACKING)
    assert confirmed.identity > 0.95 and confirmed.track_id == doubted.track_id


def test_no_holds_for_a_track_that_walks_on_and_the_target_is_found(tracker):
    follow(tracker, 10)
    tracker.reject()
    refused = [tracker.update(picture(box_at(frame))) for frame in range(10, 60)]
    assert State.TRACKING not in {result.state for result in refused}
    tracker.configure(frozen_after=0)
    *_, found = [tracker.update(picture(box_at(frame), OWN)) for frame in range(60, 85)]
    assert iou(found.box, OWN) > 0.6


def test_an_answer_about_a_track_that_is_gone_is_refused(tracker):
    follow(tracker, 3)
    for answer in tracker.confirm, tracker.reject:
        with pytest.raises(PrdimpError, match="track 99 is no longer in sight"):
            answer(99)
    assert tracker.update(picture(box_at(3))).state is State.TRACKING


def frames_to_find(tracker, **given):
    """A small target comes back far away, among blots that a thumbnail cannot tell from it."""
    wide = cv2.resize(ground(), (1280, 720))
    for x, y in np.random.default_rng(0).integers(0, (1240, 680), (150, 2)).tolist():
        wide[y : y + 16, x : x + 16] = cv2.blur(badge(16), (7, 7))
    before, after = wide.copy(), wide.copy()
    before[100:116, 100:116] = after[600:616, 1100:1116] = badge(16)
    start(tracker, before, Box(100, 100, 16, 16), 10)
    for _ in range(8):
        tracker.update(np.full_like(wide, 110))
    results = (tracker.update(after, **given) for _ in range(12))
    return next((n for n, result in enumerate(results) if iou(result.box, Box(1100, 600, 16, 16)) > 0.5), None)


def test_a_missing_target_is_looked_for_where_it_is_expected(tracker):
    assert frames_to_find(tracker, expected=(1110, 590, 16, 16, 15)) == 0
    assert frames_to_find(tracker) != 0


def test_an_expectation_does_not_move_a_target_that_is_in_sight(tracker):
    plain = follow(tracker, 8)[-1]
    follow(tracker, 1)
    *_, misled = [tracker.update(picture(box_at(frame)), expected=(*FAR, 1)) for frame in range(1, 8)]
    assert misled.state is State.TRACKING and misled.box == plain.box


@pytest.mark.parametrize("expected", [(-1e30, 1e30, 1e-30, 1e-30, 0), (0, 0, 1e30, 1e30, 1e30)])
def test_an_extreme_expectation_leaves_a_finite_result(tracker, expected):
    follow(tracker, 3)
    for result in [tracker.update(ground(seed), expected=expected) for seed in range(8)]:
        assert np.isfinite([*result.box, result.identity, *result.covariance.ravel()]).all()


@pytest.mark.parametrize("expected", [(1, 2, 3, 4), "there", (1, 2, 0, 4, 5), (1, 2, 3, 4, -1), (np.nan, 2, 3, 4, 5)])
def test_a_bad_expectation_is_refused(tracker, expected):
    follow(tracker, 1)
    with pytest.raises(PrdimpError, match="expected"):
        tracker.update(ground(), expected=expected)


def return_after_hiding(tracker, box):
    start(tracker, picture(OWN), OWN)
    for _ in range(20):
        tracker.update(ground())
    results = [tracker.update(showing((box, recoloured(0.3)))) for _ in range(40)]
    return [result for result in results if iou(result.box, box) > 0.5 and result.evidence.cues["missed"] == 0]


def test_a_find_is_believed_sooner_where_the_target_was_expected(tracker):
    near, far = return_after_hiding(tracker, OWN), return_after_hiding(tracker, FAR)
    assert near[2].identity > 0.8 > far[2].identity


def test_what_speaks_against_a_find_stops_adding_up(tracker):
    start(tracker, picture(OWN), OWN)
    tracker.configure(settled_above=1.0)
    tracker.update(ground())
    tracker._target.associator.lose(tracker._target.new_track(1, FAR), 50)
    costs = [tracker.update(showing((FAR, recoloured(0.3)))).evidence.reasons["unproven"] for _ in range(25)]
    assert 0 < costs[-1] < costs[3] / 5


def test_a_find_of_another_size_is_believed_less(tracker):
    def cost(side):
        start(tracker, picture(OWN), OWN)
        for _ in range(10):
            tracker.update(ground())
        box = Box(OWN.x + (SIDE - side) // 2, OWN.y + (SIDE - side) // 2, side, side)
        *_, last = [tracker.update(picture(box)) for _ in range(2)]
        assert iou(last.box, box) > 0.3
        return last.evidence.reasons["outsize"]

    assert cost(SIDE) == 0 and cost(26) > 0.03


def test_a_find_is_not_learned_for_good_before_its_third_sighting(tracker):
    start(tracker, picture(OWN), OWN)
    for _ in range(20):
        tracker.update(ground())
    settled = []
    for _ in range(4):
        assert iou(tracker.update(picture(OWN)).box, OWN) > 0.6
        settled.append(tracker._target.associator.best.is_continuous)
    assert settled == [False, False, True, True]


def test_a_small_bystander_at_the_picture_s_edge_is_recalled(loaded):
    wide, own, other = cv2.resize(ground(), (1280, 720)), Box(600, 300, 16, 16), Box(0, 500, 16, 16)
    wide[500:516, :16] = cv2.resize(recoloured(0.3), (16, 16), interpolation=cv2.INTER_AREA)
    background = BackgroundModel(loaded._runtime)
    background.offer(wide, own)
    (embedding,) = embed(loaded._runtime, wide, [other], 0.0)
    pixels = cv2.copyMakeBorder(wide[498:518, :18], 0, 0, 2, 0, cv2.BORDER_REPLICATE)
    background.recalling(Template(pixels, (20, 20)), other, embedding, 0.0)()
    assert background.bystander_similarity(embedding[None]) > 0.9


@pytest.mark.parametrize("height, width", [(3, 3), (16, 7), (6, 24), (40, 60)])
def test_a_template_is_matched_as_opencv_would(height, width):
    image = np.ascontiguousarray(picture(OWN)[90:130, 70:130])
    pattern = image[-height:, -width:].copy()
    pattern[0, 0] ^= 64
    expected = cv2.matchTemplate(image, pattern, cv2.TM_CCOEFF_NORMED)
    assert np.percentile(np.abs(correlation(image, pattern) - expected), 90) < 1e-3
    assert not correlation(image, np.full_like(pattern, 9)).any()
    assert np.abs(correlation(np.full_like(image, 200), pattern)).max() < 1e-2
