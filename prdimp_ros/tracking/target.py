"""One target through the frames: crop, locate, refine, judge, learn."""

import math

import cv2
import numpy as np

from prdimp_ros.geometry import Box, Crop, iou
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.tracking import refine
from prdimp_ros.tracking.appearance import Appearance, Look
from prdimp_ros.tracking.knobs import K
from prdimp_ros.tracking.locate import MotionLocator, Verdict, locate_by_peaks
from prdimp_ros.tracking.peaks import find_peaks, proposed_box, strengths
from prdimp_ros.tracking.result import *
from prdimp_ros.tracking.settings import TrackerSettings


class Target:
    def __init__(self, runtime: Runtime, settings: TrackerSettings, image: np.ndarray, box: Box) -> None:
        self._runtime, self.box, self._first_box = runtime, box, box
        self._rng = np.random.default_rng(settings.seed)
        crop = Crop.around(box.center, settings.search_factor * box.size, runtime.patch_size)
        self._appearance = Appearance(runtime, image, crop, box, settings.memory_size, self._rng)
        look = self._appearance.first_look
        self._usual = float(strengths(look, settings.quality_weight)[look.nearest_cell(box.center)]) - 1
        self._locator = MotionLocator()
        self._velocity = np.zeros(2)
        self._frame = self._doubt = 0
        self.log = {}
        self.result = self._res(look, State.TRACKING)
        self._slow = np.log([box.w, box.h])

    def _res(self, look, state):
        c = look.crop
        return TrackResult(self.box, state, 0.9 if state is State.TRACKING else 0.1, np.eye(4) * (0.1 * self.box.size) ** 2, Density(look.density, Box(c.x, c.y, c.extent, c.extent)), float(look.density.max()), 1.0, (), False, np.zeros(3))

    def update(self, image: np.ndarray, settings: TrackerSettings) -> TrackResult:
        self._frame += 1
        height, width = image.shape[:2]
        last = self.box
        step = K.get("vk", 0.8) * self._velocity
        predicted = Box.from_center(*(last.center + step), last.w, last.h)
        crop = Crop.around(predicted.center, settings.search_factor * last.size, self._runtime.patch_size)
        look = self._appearance.look(image, crop)
        peaks = find_peaks(look, strengths(look, settings.quality_weight))
        verdict, peak = self._locator.locate(peaks, predicted, step, self._usual, self._doubt, settings)
        q = 1 / (1 + math.exp(-look.proposals[4, peak.row, peak.column]))
        if verdict is Verdict.MISSED:
            box = predicted
            self._velocity *= K.get("vdecay", 0.8)
        else:
            proposal = proposed_box(look, peak)
            spread = refine.sample(look.scorer, crop.box_to_patch(proposal), K.get("ss", 0.08), K.get("trust", 0.3))
            measured = crop.box_to_image(np.array(spread.mean) * K.get("mix", 1) + np.array(crop.box_to_patch(proposal)) * (1 - K.get("mix", 1)))
            rate = settings.size_rate * min(1, q / K.get("qfull", 0.7)) ** K.get("qpow", 1)
            change = np.clip(np.log([measured.w / last.w, measured.h / last.h]), -K.get("clip", 0.4), K.get("clip", 0.4))
            size = np.array([last.w, last.h]) * np.exp(rate * change)
            cm = K.get("cm", 0)
            center = np.array(measured.center) * (1 - cm) + cm * peak.center
            box = Box.from_center(*center, *np.clip(size, 4, (width, height)))
            move = np.subtract(box.center, last.center)
            self._velocity += K.get("va", 0.5) * (move - self._velocity) * (1 if self._doubt == 0 else 0.3)
        cx, cy = box.center
        self.box = box = Box.from_center(np.clip(cx, -0.3 * box.w, width + 0.3 * box.w), np.clip(cy, -0.3 * box.h, height + 0.3 * box.h), box.w, box.h)
        self.log = dict(v=list(Verdict).index(verdict), s=peak.strength, usual=self._usual, q=q, sur=self._locator.surprise, lead=self._locator.lead, sc=look.scores[peak.row, peak.column], f=look.first_scores[peak.row, peak.column])
        if verdict in (Verdict.NORMAL, Verdict.HARD_NEGATIVE):
            self._doubt = 0
            self._usual += K.get("ur", 0.05) * (peak.strength - self._usual)
            self._appearance.learn(look, box, self._frame, verdict is Verdict.HARD_NEGATIVE, settings)
            if q > K.get("refq", 0.6) and self._frame % K.get("refn", 5) == 0:
                self._appearance.follow(look, box)
        else:
            self._doubt += 1
            if verdict is Verdict.UNCERTAIN:
                self._usual += K.get("ur2", 0.02) * (peak.strength - self._usual)
        self.result = self._res(look, State.LOST if verdict is Verdict.MISSED else State.TRACKING)
        return self.result
