"""Released parts of `tracking.appearance`, `tracking.profile` and `tracking.scenery`."""

import numpy as np

from prdimp_ros.compat.renaming import alias, with_old_arguments
from prdimp_ros.geometry import Box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance.background import BackgroundModel
from prdimp_ros.tracking.appearance.gallery import Gallery
from prdimp_ros.tracking.appearance.model import AppearanceModel
from prdimp_ros.tracking.appearance.template import Template
from prdimp_ros.tracking.measurement.response_map import ResponseMap


class Appearance(AppearanceModel):
    first_look, portrait, first_quality = alias("first_response"), alias("template"), alias("first_iou_logit")
    look = with_old_arguments(AppearanceModel.respond, made="batched")
    glance = AppearanceModel.respond_near
    scorer = with_old_arguments(AppearanceModel.scorer, look="response")
    refresh_reference = with_old_arguments(AppearanceModel.refresh_reference, look="response")
    ask_the_first = with_old_arguments(AppearanceModel.measure_first_iou, look="response")

    def learn(  # type: ignore[override]
        self, look: ResponseMap, box: Box, frame: int, has_rival: bool, trust: float, settings: TrackerSettings
    ) -> int:
        slot = super().learn(look, box, frame, has_rival, trust, settings)
        self.optimize()
        return slot

    def take_portrait(self, look: ResponseMap, box: Box) -> None:
        self.template = Template.cut(look, box)


class Profile(Gallery):
    signs, likeness, stranger_likeness = Gallery.scores, Gallery.similarity, Gallery.distractor_similarity
    compare = with_old_arguments(Gallery.learn_distractor_scores, strangers="scores")
    learn = with_old_arguments(Gallery.learn, signs="scores")
    meet = with_old_arguments(Gallery.add_distractor, stranger="embedding")
    disown = with_old_arguments(Gallery.unlearn, stranger="distractor")

    @property
    def usual(self) -> np.ndarray:
        return self.baseline.usual

    @usual.setter
    def usual(self, scores: np.ndarray) -> None:
        self.baseline = self.baseline._replace(usual=scores)

    @property
    def best_stranger(self) -> np.ndarray:
        return self.baseline.best_distractor

    @best_stranger.setter
    def best_stranger(self, scores: np.ndarray) -> None:
        self.baseline = self.baseline._replace(best_distractor=scores)

    @property
    def usual_strength(self) -> float:
        return self.baseline.usual_strength

    @property
    def company(self) -> float:
        return self.baseline.distractor_level


class Scenery(BackgroundModel):
    likeness = BackgroundModel.similarity
