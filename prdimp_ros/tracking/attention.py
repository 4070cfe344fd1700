"""Where to point the network: at each track that may be the target, and wherever a missing one might turn up."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.motion import kept_in_view, moved_to
from prdimp_ros.tracking.search import Portrait, likely_boxes, tiles
from prdimp_ros.tracking.track import Track

_WORTH_A_LOOK, _WORTH_A_SECOND_LOOK, _WORTH_A_SEARCH = 0.02, 0.002, 0.1  # beliefs
_SEARCH_WORTH = 0.05  # the chance that one patch holds a target that is missing
_JUST_SEEN, _STILL_WORTH = 0.7, 0.2  # seconds, and the chance that it has not moved in the image
_WELL_INSIDE, _LIKE_SIZE = 0.33, 1.5  # of a look's side, and as a ratio
_TILE_STEP = 0.7  # of a look's side: a target cut by one tile's edge is whole in the next
_HOME_SCALES, _LIKELY_SCALES, _REMEMBERED_VISITS = (1.0, 1.9, 0.55), (1.0, 1.9, 1.0, 0.55), 12
Familiarity = Callable[[Sequence[Box]], np.ndarray]


class Attention:
    """A sweep outward is sure to reach every place, but takes many frames for a small target.

    So half of the search goes where a thumbnail of the frame is most like the target, and a quarter goes home, to
    where its motion would have taken it. Both also try half and twice its size.
    """

    def __init__(self) -> None:
        self._doubtful_frames = self._steps = 0
        self._credit = 0.0
        self._visited: deque[Box] = deque(maxlen=_REMEMBERED_VISITS)
        self._tiles: deque[np.ndarray] = deque()

    def choose(
        self,
        image: np.ndarray,
        tracks: Sequence[Track],
        portrait: Portrait,
        familiarity: Familiarity,
        settings: TrackerSettings,
    ) -> list[Box]:
        """The boxes to look round. `tracks` starts with the one that stands for "somewhere else"."""
        size, (elsewhere, *others) = (image.shape[1], image.shape[0]), tracks
        missing = elsewhere.belief + sum(track.belief for track in others if track.missed)
        self._doubtful_frames = self._doubtful_frames + 1 if missing > _WORTH_A_SEARCH else 0
        likeliest = max(tracks, key=lambda track: track.belief)
        wishes: list[tuple[float, Box | None]] = [(t.belief, t.box) for t in others if _is_worth_a_look(t)]
        if likeliest.unseen < _JUST_SEEN:  # a sudden stop, or a camera that follows it, leaves it where it was
            still = Box.from_center(likeliest.seen_at.real, likeliest.seen_at.imag, *likeliest.box[2:])
            wishes.append((_STILL_WORTH * likeliest.belief, still))
        if self._doubtful_frames >= settings.search_after and settings.search_patches:
            # The less likely that it is missing, the fewer frames search.
            patches, self._credit = divmod(self._credit + missing * (1 + settings.search_patches), 1)
            wishes += [(missing * _SEARCH_WORTH / 4**count, None) for count in range(int(patches))]
        else:
            self._steps, self._tiles = 0, deque()
            self._visited.clear()
            wishes += [(elsewhere.belief, elsewhere.box)] * (elsewhere.belief > _WORTH_A_SEARCH)
        chosen: list[Box] = []
        for _, box in sorted(wishes, key=lambda wish: -wish[0]) or [(1.0, likeliest.box)]:
            if len(chosen) > settings.search_patches:
                break
            if box is None:
                home = max([elsewhere, *(t for t in others if t.missed)], key=lambda each: each.belief).box
                chosen.append(self._search(image, kept_in_view(home, *size), portrait, familiarity, settings))
            elif not any(_shows(other, kept_in_view(box, *size), settings) for other in chosen):
                chosen.append(kept_in_view(box, *size))
        return chosen

    def _search(
        self, image: np.ndarray, home: Box, portrait: Portrait, familiarity: Familiarity, settings: TrackerSettings
    ) -> Box:
        size, step, self._steps = (image.shape[1], image.shape[0]), self._steps, self._steps + 1
        if step % 4 == 0:
            box = _scaled(home, _HOME_SCALES[step // 4 % len(_HOME_SCALES)])
        elif step % 4 == 2:
            if not self._tiles:
                self._tiles.extend(tiles(home.center, _TILE_STEP * settings.search_factor * home.size, *size))
            box = moved_to(home, self._tiles.popleft())
        else:
            wanted = _scaled(home, _LIKELY_SCALES[step // 2 % len(_LIKELY_SCALES)])
            seen = [box for box in self._visited if max(box.size / wanted.size, wanted.size / box.size) < _LIKE_SIZE]
            boxes = likely_boxes(image, portrait, wanted, seen)
            box = boxes[int(familiarity(boxes).argmax())]
            self._visited.append(box)
        return kept_in_view(box, *size)


def _is_worth_a_look(track: Track) -> bool:
    """A first sighting is off centre and often at the wrong size, so it says little."""
    is_new = 0 < track.sightings <= 2 and not track.missed
    return track.is_unbroken or track.belief > (_WORTH_A_SECOND_LOOK if is_new else _WORTH_A_LOOK)


def _scaled(box: Box, scale: float) -> Box:
    return Box.from_center(*box.center, scale * box.w, scale * box.h)


def _shows(looked_round: Box, box: Box, settings: TrackerSettings) -> bool:
    is_inside = math.dist(looked_round.center, box.center) < _WELL_INSIDE * settings.search_factor * looked_round.size
    return is_inside and 1 / _LIKE_SIZE < box.size / looked_round.size < _LIKE_SIZE
