"""Where to point the network: at each track that may be the target, and wherever a missing one might turn up."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box, share_inside
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance.template import Template, template_matches
from prdimp_ros.tracking.association.track import Track
from prdimp_ros.tracking.budget import Budget, Work
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.motion.bounds import kept_in_view, moved_to, scaled
from prdimp_ros.tracking.search import constants as const
from prdimp_ros.tracking.search.tiling import tiles

Similarity = Callable[[Sequence[Box]], np.ndarray]
"""How like the target the contents of each box are."""


class Sources(NamedTuple):
    """What suggests places beside the tracks."""

    template: Template
    similarity: Similarity
    detected: Sequence[Box] = ()


class _Request(NamedTuple):
    chance: float
    """That the target is there."""
    box: Box | None
    """None asks for the search's next place."""


class SearchScheduler:
    """A sweep outward is sure to reach every place, but takes many frames for a small target.

    So half of the search goes where a thumbnail of the frame is most like the target, and a quarter goes to where its
    motion would have taken it. Both also try half and twice its size.
    """

    def __init__(self) -> None:
        self._doubtful_frames = self._steps = self._matches = 0
        """The last two count the search's places that came from the motion or the sweep, and from a thumbnail."""
        self._credit = 0.0
        self._visited: deque[Box] = deque(maxlen=const.REMEMBERED_VISITS)
        self._visited_detections: deque[Box] = deque(maxlen=const.DETECTION_VISITS)
        self._tiles: deque[np.ndarray] = deque()

    def schedule(
        self, frame: Frame, elsewhere: Track, tracks: Sequence[Track], sources: Sources, budget: Budget
    ) -> list[Box]:
        """The boxes to search round in this frame, the most promising first."""
        image, settings, detected = frame.image, frame.settings, sources.detected
        size, chosen = (image.shape[1], image.shape[0]), list[Box]()
        for _, box in sorted(self._requests(frame, elsewhere, tracks), key=lambda request: -request.chance):
            if box and any(_shows(other, kept_in_view(box, *size), settings) for other in chosen):
                continue
            if len(chosen) > settings.search_patches or (chosen and not budget.take(Work.PATCH)):
                break
            if box is None and (fresh := self._unvisited(detected, chosen, settings)):
                box = fresh[int(sources.similarity(fresh).argmax())]
                self._visited_detections.append(kept_in_view(box, *size))
                detected = ()  # one a frame, as the detector may have missed the target
            elif box is None:
                missing = max([elsewhere, *(t for t in tracks if t.time_missed)], key=lambda each: each.belief)
                box = self._search(frame, kept_in_view(missing.box, *size), sources, budget)
            chosen.append(kept_in_view(box, *size))
        return chosen

    def _requests(self, frame: Frame, elsewhere: Track, tracks: Sequence[Track]) -> list[_Request]:
        settings = frame.settings
        missing = elsewhere.belief + sum(track.belief for track in tracks if track.time_missed)
        self._doubtful_frames = self._doubtful_frames + 1 if missing > const.WORTH_A_SEARCH else 0
        likeliest = max([elsewhere, *tracks], key=lambda track: track.belief)
        requests = [_Request(track.belief, track.box) for track in tracks if _is_worth_a_patch(track)]
        lead = max((t for t in tracks if not t.time_missed), key=lambda track: track.belief, default=None)
        if lead and not _is_worth_a_patch(lead) and lead.belief > const.WORTH_A_SECOND_PATCH:
            requests.append(_Request(const.WORTH_A_PATCH, lead.box))  # a faint find needs time to prove itself
        if likeliest.time_unseen < const.STILL_SECONDS:
            last, size = likeliest.last_position, likeliest.size
            still = Box.from_center(last.real, last.imag, size.w, size.h)
            requests.append(_Request(const.STILL_CHANCE * likeliest.belief, still))
        if self._doubtful_frames >= settings.search_after and settings.search_patches:
            # The less likely that it is missing, the fewer frames search.
            patches, self._credit = divmod(self._credit + missing * (1 + settings.search_patches), 1)
            chance = missing * const.SEARCH_CHANCE
            requests += [_Request(chance / const.SEARCH_DECAY**count, None) for count in range(int(patches))]
            requests += [_Request(const.REJECTED_SHARE * chance, track.box) for track in tracks if track.is_rejected]
            if frame.expected and share_inside(elsewhere.box, Box(0, 0, *frame.image.shape[1::-1])):
                requests.append(_Request(missing * _chance_in_patch(elsewhere, settings), elsewhere.box))
        else:
            self._steps, self._matches, self._tiles = 0, 0, deque()
            self._visited.clear()
            self._visited_detections.clear()
            if elsewhere.belief > const.WORTH_A_SEARCH:
                requests.append(_Request(elsewhere.belief, elsewhere.box))
        return requests or [_Request(1.0, likeliest.box)]

    def _unvisited(self, detected: Sequence[Box], chosen: Sequence[Box], settings: TrackerSettings) -> list[Box]:
        tried = [*chosen, *self._visited_detections]
        fresh = (box for box in detected if not any(_shows(other, box, settings) for other in tried))
        if not (boxes := list(islice(fresh, const.MOST_DETECTIONS))) and detected and self._visited_detections:
            self._visited_detections.popleft()
        return boxes

    def _search(self, frame: Frame, predicted: Box, sources: Sources, budget: Budget) -> Box:
        image, step, matches = frame.image, self._steps, self._matches
        if matches < step and budget.take(Work.TEMPLATE_MATCH):
            self._matches += 1
            wanted = scaled(predicted, const.MATCHED_SCALES[matches % len(const.MATCHED_SCALES)])
            tried = [box for box in self._visited if _are_of_like_size(box, wanted)]
            with budget.timing(Work.TEMPLATE_MATCH):
                boxes = template_matches(image, sources.template, wanted, tried)
                self._visited.append(boxes[int(sources.similarity(boxes).argmax())])
            return self._visited[-1]
        self._steps += 1
        if step % 2 == 0:
            return scaled(predicted, const.PREDICTED_SCALES[step // 2 % len(const.PREDICTED_SCALES)])
        if not self._tiles:
            spacing = const.TILE_STEP * frame.settings.search_factor * predicted.size
            self._tiles.extend(tiles(predicted.center, spacing, image.shape[1], image.shape[0]))
        return moved_to(predicted, self._tiles.popleft())


def _is_worth_a_patch(track: Track) -> bool:
    is_new = 0 < track.hits <= const.NEW_TRACK_HITS and not track.time_missed
    return track.is_continuous or track.belief > (const.WORTH_A_SECOND_PATCH if is_new else const.WORTH_A_PATCH)


def _chance_in_patch(track: Track, settings: TrackerSettings) -> float:
    reach = settings.search_factor * track.size.side / 2
    return -math.expm1(-(reach**2) / (2 * track.state.variance + 1e-9))


def _are_of_like_size(first: Box, second: Box) -> bool:
    return max(first.size / second.size, second.size / first.size) < const.LIKE_SIZE


def _shows(searched: Box, box: Box, settings: TrackerSettings) -> bool:
    """Whether the patch round `searched` serves for `box` too."""
    reach = const.WELL_INSIDE * settings.search_factor * searched.size
    return math.dist(searched.center, box.center) < reach and _are_of_like_size(box, searched)
