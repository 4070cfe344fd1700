"""The released parts of the tracking loop still do their jobs under their old names."""

import dataclasses
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from prdimp_ros.tracking.attention import Attention
from prdimp_ros.tracking.calibration import Calibration
from prdimp_ros.tracking.camera import Camera
from prdimp_ros.tracking.candidates import candidate_at, find_candidates
from prdimp_ros.tracking.clock import Clock
from prdimp_ros.tracking.cues import Sight, flaws_of, measure_cues
from prdimp_ros.tracking.evidence import CUES, Standing
from prdimp_ros.tracking.identity import embed
from prdimp_ros.tracking.judge import Finding, Judge
from prdimp_ros.tracking.lessons import Lessons
from prdimp_ros.tracking.locate import Location, MotionLocator, Verdict, locate_by_peaks
from prdimp_ros.tracking.peaks import Peak, peak_at
from prdimp_ros.tracking.profile import Profile
from prdimp_ros.tracking.refine import Refiner, sample
from prdimp_ros.tracking.together import Member, follow_together
from prdimp_ros.tracking.track import Track
from prdimp_ros.tracking.wanted import Likeness, outshines
from stage import HEIGHT, WIDTH, box_at, picture
from test_tracking_rules import MIDDLE, WHOLE, GaussianScorer
from test_tracking_rules import response_with as look_with

from prdimp_ros import Box, State, Tracker, TrackerSettings, update_together
from prdimp_ros.geometry import Crop, iou
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.tracking.appearance import Appearance
from prdimp_ros.tracking.association import Association
from prdimp_ros.tracking.motion import Motion
from prdimp_ros.tracking.refinement import box_density
from prdimp_ros.tracking.search import sweep
from prdimp_ros.tracking.target import Target


@pytest.fixture(scope="module")
def runtime():
    return Runtime("lite", "cpu", "auto", 1)


def with_twin(frame):
    return box_at(frame), box_at(frame)._replace(y=box_at(frame).y + 55)


def test_a_loop_of_released_parts_follows_the_target_past_its_twin(runtime):
    settings, calibration = runtime.settings, Calibration.from_record(runtime.calibration, CUES)
    image, box, rng, size = picture(box_at(0)), box_at(0), np.random.default_rng(0), (WIDTH, HEIGHT)

    def crop(place):
        return Crop.around(place.center, settings.search_factor * place.size, runtime.patch_size)

    appearance = Appearance(runtime, image, crop(box), box, 32, rng)
    look, embedding = appearance.first_look, embed(runtime, image, [box], 0)[0]
    first = candidate_at(look=look, peak=peak_at(look, box.center, settings), expected=box, settings=settings)
    profile, refiner, judge = Profile(first, embedding), Refiner(appearance, box, rng), Judge(calibration, True, box)
    association = Association(Track.starting(box, embedding, profile.usual), profile, calibration.weights)
    camera, clock, attention, lessons = Camera(image), Clock(None), Attention(), Lessons(appearance, profile)
    for frame in range(1, 12):
        image = picture(*with_twin(frame))
        clock.advance(None)
        association.predict(camera.watch(image, [association.lead.box], clock.step), clock.step)
        places = attention.choose(image, association.tracks, appearance.portrait, None, settings)
        looks = [appearance.look(image, crop(place)) for place in places]
        candidates = find_candidates(looks, places, profile.usual_strength, size, settings)
        embeddings = embed(runtime, image, [each.box for each in candidates], 0)
        signs = profile.signs(candidates, embeddings)
        sight = Sight(candidates, embeddings, signs, np.zeros(len(signs)), [Box(0, 0, *size)], size)
        before = measure_cues(association.tracks, sight, profile, calibration.weights)
        cues, _ = association.weigh(sight)
        lead = association.lead
        assert (before.moves == cues.moves).all() and (flaws_of(cues)[lead.seen_as] == lead.flaws).all()
        association.correct(sight, settings.size_rate)
        seen = candidates[lead.seen_as]
        refined = refiner.measure(looks[seen.look], seen.peak, lead.box, settings)
        finding = Finding(looks[seen.look], Location(Verdict.NORMAL, seen.peak), refined, Standing(lead.belief))
        result = judge.judge(finding, profile.usual_strength, clock, settings)
        assert association.is_settled(0.75) and iou(result.box, box_at(frame)) > 0.7
        strangers = association.settle()
        lessons.learn(looks[seen.look], result.box, sight, lead, strangers, frame, settings)
    twin = max(strangers, key=lambda track: iou(track.box, with_twin(11)[1]))
    assert lead.was_learned and lead.sightings == 12 and lead.motion.advanced(1, 0).position.real > lead.box.x + 80
    assert twin.rival > 0.9 and twin.solidity == 1 and profile.stranger_likeness(twin.embedding[None]) > 0.9
    assert association.elsewhere is association.tracks[0] and association.worth(lead) == lead.belief > 0.9


@pytest.mark.parametrize("mode", ["full", "paper"])
def test_released_targets_give_what_the_tracker_gives(runtime, mode):
    settings, calibration = (
        dataclasses.replace(runtime.settings, mode=mode),
        Calibration.from_record(runtime.calibration, CUES),
    )
    targets = [Target(runtime, calibration, settings, picture(*with_twin(0)), box) for box in with_twin(0)]
    trackers = [model := Tracker(device="cpu", threads=1, mode=mode), model.spawn()]
    for tracker, box in zip(trackers, with_twin(0), strict=True):
        tracker.init(picture(*with_twin(0)), box)
    members = [Member(target, settings, runtime) for target in targets]
    for frame in range(1, 5):
        image = picture(*with_twin(frame))
        together = [future.result().box for future in follow_together(members, image, None, None, None)]
        assert together == [result.box for result in update_together(trackers, image)]
    result = targets[0].update(picture(*with_twin(5)), settings)
    assert result.box == trackers[0].update(picture(*with_twin(5))).box and result.state is State.TRACKING
    assert iou(targets[0].rivals_among(targets)[0].box, with_twin(4)[1]) > 0.7
    assert iou(targets[0].lead.box, result.box) > 0.9 and targets[0].stage_times["network"] > 0


def test_small_released_functions_give_their_values():
    assert locate_by_peaks(look_with({(9, 9): 0.2}), MIDDLE, 0.04).verdict is Verdict.NORMAL
    assert [tuple(tile) for tile in islice(sweep((0, 0), 10, 20, 10), 3)] == [(5, 5), (15, 5), (5, 5)]
    assert Motion.at_rest(0, 20).surprise(seen=2, error=1) == 1
    assert Motion.at_rest(0, 20).corrected(seen=2, error=1).advanced(0, 0).position == 1


def test_a_known_rival_does_not_become_the_target():
    settings, look = TrackerSettings(rival_penalty=4, motion_weight=1), look_with({(9, 9): 0.2})

    def chosen(locator, target, rival):
        peaks = [Peak(0, 0, np.array([144.0, 144]), target), Peak(0, 0, np.array([174.0, 144]), rival)]
        return locator.locate(look, peaks, MIDDLE, np.zeros(2), 0.0, 0, False, settings).peak.center[0]

    experienced = MotionLocator()
    assert [chosen(experienced, 0, -1) for _ in range(3)] == [144] * 3
    assert chosen(experienced, -3, 0) == 144
    assert chosen(MotionLocator(), -3, 0) == 174


def look_predicting(overlap):
    proposals = np.zeros((5, 19, 19))
    proposals[4] = np.log(overlap / (1 - overlap))
    return dataclasses.replace(look_with({}), proposals=proposals)


def peak_away(sizes, strength=0.0):
    return Peak(9, 9, np.array([144 + 40.0 * sizes, 144]), strength)


@pytest.mark.parametrize(
    ("overlap", "crowding", "least", "most"), [(0.9, 0, 76, 84), (0.1, 0, 40, 52), (0.9, 1, 50, 70)]
)
def test_the_size_follows_only_a_trusted_measurement(overlap, crowding, least, most):
    scorer, look = GaussianScorer(), look_predicting(overlap)
    scorer.mean = np.array([144, 144, np.log(80), np.log(80)])
    released = SimpleNamespace(scores=scorer.scores)
    refiner = Refiner(SimpleNamespace(first_look=look, scorer=lambda *_: released), MIDDLE, np.random.default_rng(0))
    box, settings = MIDDLE, TrackerSettings(refinement="sampling", proposals=False)
    for _ in range(30):
        box = refiner.refine(look, Location(Verdict.NORMAL, peak_away(0), crowding), box, settings).box
    assert least < box.size < most


@pytest.mark.parametrize("prior", [0, 0.5])
def test_a_scorer_that_has_only_scores_is_sampled_as_the_graph_would(prior):
    scorer = GaussianScorer()
    found = sample(SimpleNamespace(scores=scorer.scores), WHOLE, MIDDLE, 0.08, prior)
    expected = box_density.sample(scorer, WHOLE, MIDDLE, 0.08, prior)
    assert found.measured == pytest.approx(expected.measured, abs=1e-3)
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-6)


def test_a_near_strong_rival_crowds_the_target_for_a_while():
    def crowding(locator, *rivals):
        peaks = [peak_away(0), *rivals]
        return locator.locate(look_with({(9, 9): 0.2}), peaks, MIDDLE, np.zeros(2), 0, 0, False, TrackerSettings())[2]

    locator = MotionLocator()
    assert crowding(locator, peak_away(2, -1), peak_away(1, -6)) == 0
    assert crowding(locator, peak_away(1, -1)) == 1
    assert 0.9 < crowding(locator) < 1


def test_a_weaker_peak_wins_only_while_the_followed_one_looks_wrong():
    likeness, alike = Likeness(), look_predicting(0.8)
    assert not likeness.prefers(alike, peak_away(1, -2), MIDDLE, 0)
    for _ in range(10):
        likeness.observe(look_predicting(0.15), peak_away(0), is_new=False)
    assert likeness.prefers(alike, peak_away(1, -2), MIDDLE, 0)
    assert not likeness.prefers(alike, peak_away(5, -2), MIDDLE, 0)
    assert not likeness.prefers(look_predicting(0.5), peak_away(1, -2), MIDDLE, 0)
    likeness.observe(alike, peak_away(1), is_new=True)
    assert likeness.unlike_frames == 0


def test_a_stronger_peak_must_be_within_reach():
    far = peak_away(5, strength=3)
    assert [outshines(look_predicting(0.8), far, MIDDLE, 0, 0, doubt) for doubt in (3, 6)] == [False, True]
    assert not outshines(look_predicting(0.8), far, MIDDLE, strength=2, least=0, doubt=6)
