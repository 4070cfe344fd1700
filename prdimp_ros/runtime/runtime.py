"""A loaded model, in the terms of the tracking loop: patches in, small NumPy arrays out."""

import logging
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.errors import DeviceError
from prdimp_ros.geometry import Box
from prdimp_ros.models.architecture import PORTRAIT_SIDE
from prdimp_ros.models.weights import ModelFile, load_model
from prdimp_ros.runtime.devices import fall_back, has_fast_int8, import_torch, resolve_device
from prdimp_ros.runtime.engine import GPU_BATCHES, Array, Engine, Learner
from prdimp_ros.runtime.providers import ACCELERATED, Accelerator, accelerators
from prdimp_ros.runtime.threads import limit_threads, usual_threads
from prdimp_ros.runtime.window import Window

log = logging.getLogger(__name__)
BACKENDS = ("auto", "onnx", "onnx-int8", *ACCELERATED, "torch")
_FIRST_SAMPLES = 15  # those that a target starts with, and so the batch of the stage `first_filter`
_TO_RGB = {1: cv2.COLOR_GRAY2RGB, 3: cv2.COLOR_BGR2RGB, 4: cv2.COLOR_BGRA2RGB}


class Features(NamedTuple):
    center: Array
    maps: Sequence[Array]


class BoxScorer:
    """The box density of one target on one patch. Boxes are (K, 4) `x, y, w, h` in patch pixels."""

    def __init__(self, engine: Engine, features: Sequence[Array], corner: Sequence[int] = (0, 0)) -> None:
        """`corner` is where the features start in the patch."""
        self._engine, self._features, self._shift = engine, features, np.array([*corner, 0, 0])

    def scores(self, boxes: np.ndarray) -> np.ndarray:
        """Log-densities, up to a constant."""
        engine = self._engine
        return engine.download(
            engine.run("box_scores", *self._features, engine.upload(_floats(boxes - self._shift)))[0]
        )

    def moments(self, box: Box, sigma: float, prior: float) -> np.ndarray:
        """(5, 4): the mean and second moments of samples round `box`, as the stage `box_moments` gives them."""
        engine, given = self._engine, (_floats([box] - self._shift), _floats([sigma, 1 - prior]))
        return engine.download(engine.run("box_moments", *self._features, *map(engine.upload, given))[0])

    def ascend(self, boxes: np.ndarray, unit: Sequence[float], steps: int, length: float) -> np.ndarray:
        """The boxes after gradient ascent in `(cx / w0, cy / h0, log w, log h)`, with `unit = (w0, h0)`."""
        engine = self._engine
        moving, *constants = (engine.upload(_floats(values)) for values in (boxes - self._shift, unit, [length]))
        for _ in range(steps):
            (moving,) = engine.run("ascent_step", *self._features, moving, *constants)
        return engine.download(moving) + self._shift

    def proposals(self) -> np.ndarray:
        """(5, H, W), of a network that has them: see `PROPOSAL_REACH`."""
        return self._engine.download(self._features[1])[0]


class Runtime:
    def __init__(self, model: str | Path | ModelFile, device: str, backend: str, threads: int | None) -> None:
        if backend not in BACKENDS:
            raise DeviceError(f"unknown backend {backend!r}: use one of {', '.join(BACKENDS)}")
        wanted = accelerators(backend, device)
        if wanted and backend != "onnx":
            backend = "auto"
        on_onnx = backend.startswith("onnx")
        chosen = resolve_device("cpu" if wanted or (on_onnx and device == "auto") else device)
        if on_onnx and chosen != "cpu":
            raise DeviceError(f"the {backend} backend runs on the CPU; use onnx-cuda or torch for {chosen}")
        loaded = model if isinstance(model, ModelFile) else load_model(model)
        self.architecture, self.patch_size, self.digest = (loaded.architecture, loaded.patch_size, loaded.digest)
        self.settings, self.calibration = loaded.settings, loaded.calibration
        self.weights_digest, self._faults = loaded.weights_digest, list[str]()
        if not any(self._accelerate(loaded, each, threads) for each in wanted):
            try:
                self._start(loaded, chosen, backend, threads)
            except RuntimeError as error:  # a GPU may yet lack the memory, or a kernel, for this network
                if chosen == "cpu":
                    raise
                self._start(loaded, fall_back(device, error), backend, threads)
        if self._faults:
            log.warning(self.fallback)

    @property
    def fallback(self) -> str:
        """Why another backend runs than was asked for, or else empty."""
        faults = "; ".join(filter(None, [*self._faults, self.engine.fault]))
        return faults and f"{faults}; {self.engine.backend} runs on {self.engine.device} instead"

    def _accelerate(self, model: ModelFile, accelerator: Accelerator, threads: int | None) -> bool:
        from prdimp_ros.runtime.accelerated_engine import AcceleratedEngine

        int8 = accelerator.device == "cpu" and _gains_from_int8(model)
        try:
            self.engine: Engine = AcceleratedEngine(model, _thread_count(threads), int8, accelerator)
        except DeviceError as error:
            self._faults.append(f"{accelerator.backend} is not available: {error}")
            return False
        self._warm_up()  # in which TensorRT may first build its engines
        if self.engine.fault:
            self._faults.append(self.engine.fault)
        return not self.engine.fault

    def _start(self, model: ModelFile, device: str, backend: str, threads: int | None) -> None:
        self.engine = _open_engine(model, device, backend, threads)
        self._warm_up()

    def _warm_up(self) -> None:
        """The first call of each stage allocates memory and chooses kernels, which must not delay a frame.

        A GPU chooses anew for each shape, so there every batch size is run.
        """
        side, on_gpu = self.patch_size, self.engine.takes_batches and self.engine.device != "cpu"
        patch, box = np.zeros((side, side), np.uint8), Box.from_center(side / 2, side / 2, 50, 50)
        for count in range(2, GPU_BATCHES["frame"] + 1) if on_gpu else ():
            self.batch_features([patch] * count)
        features, samples = self.features(patch), _FIRST_SAMPLES if on_gpu else 1
        learner = self.learner([features.center] * samples, [box] * samples, samples)
        learner.descend(np.full(samples, 1 / samples), 1)
        self.responses(features, learner.filter, learner.filter)
        scorer = self.box_scorer(features, self.reference(features, box), box)
        if on_gpu or not self.architecture.has_proposals:  # with proposals it is seldom used, and would take memory
            scorer.scores(scorer.ascend(np.array([box]), (50, 50), 1, 0))
        scorer.moments(box, 0.1, 0.0)
        if self.architecture.identity_channels:
            for count in range(1, (GPU_BATCHES["identity"] if on_gpu else 1) + 1):
                self.embeddings([np.zeros((PORTRAIT_SIDE, PORTRAIT_SIDE), np.uint8)] * count)

    def features(self, patch: np.ndarray) -> Features:
        """Of a grey, BGR or BGRA patch. Colour is converted here, after the crop, where it is cheap."""
        center, *maps = self.engine.run("frame", self.engine.upload(as_rgb(patch)[None]))
        return Features(center, maps)

    def batch_features(self, patches: Sequence[np.ndarray]) -> list[Features]:
        """`features` in one pass, where the backend can make that."""
        if len(patches) < 2 or not self.engine.takes_batches:
            return [self.features(patch) for patch in patches]
        outputs = self.engine.run("frame", self.engine.upload(np.stack([as_rgb(patch) for patch in patches])))
        rows = ([output[index : index + 1] for output in outputs] for index in range(len(patches)))
        return [Features(center, maps) for center, *maps in rows]

    def window_features(self, pixels: np.ndarray, window: Window, reference: Array) -> tuple[Features, BoxScorer]:
        """From a window's `pixels` alone, and of its size."""
        part = self.features(pixels)
        conditioned = self.engine.run("box_features", *part.maps, reference)
        return part, BoxScorer(self.engine, conditioned, (window.left, window.top))

    def glance(self, pixels: np.ndarray, window: Window, reference: Array) -> tuple[Features, BoxScorer]:
        """`window_features`, with the centre features padded to the whole patch's."""
        (part, scorer), stride = self.window_features(pixels, window, reference), self.architecture.stride
        center = np.zeros((*part.center.shape[:2], *[self.patch_size // stride] * 2), np.float32)
        center[(..., *window.cells(stride))] = self.engine.download(part.center)
        return Features(self.engine.upload(center), part.maps), scorer

    def embeddings(self, portraits: Sequence[np.ndarray]) -> np.ndarray:
        """(N, C) unit vectors, from a model that has an identity network."""
        stacked = as_rgb(np.concatenate(portraits)).reshape(len(portraits), PORTRAIT_SIDE, PORTRAIT_SIDE, 3)
        return self.engine.download(self.engine.run("identity", self.engine.upload(stacked))[0])

    def scale_channels(self, center: Array, gains: np.ndarray) -> Array:
        return center * self.engine.upload(_floats(gains)[None, :, None, None])

    def learner(self, samples: Sequence[Array], boxes: Sequence[Box], capacity: int) -> Learner:
        """A learner that holds the first samples, and the filter that the network guesses from them."""
        engine = self.engine
        (first,) = engine.run("first_filter", engine.join(samples), engine.upload(_floats(boxes)))
        learner = engine.learner(first, samples[0].shape[1:], capacity)
        for slot, (sample, box) in enumerate(zip(samples, boxes, strict=True)):
            learner.store(slot, sample, box.center)
        return learner

    def responses(self, features: Features, learned: Array, first: Array) -> np.ndarray:
        """(2, H, W) log-densities of two filters, each above its mean."""
        engine = self.engine
        return engine.download(engine.run("center_scores", features.center, engine.join([learned, first]))[0])

    def center_scores(self, features: Features, filters: Sequence[Array]) -> np.ndarray:
        """(F, H, W) log-densities, up to a constant, one for each filter."""
        scores = self.engine.correlate(features.center, self.engine.join(filters))
        return self.engine.download(scores) * self.architecture.center_gain

    def reference(self, features: Features, box: Box) -> Array:
        return self.engine.run("reference", *features.maps, self.engine.upload(_floats([box])))[0]

    def box_scorer(self, features: Features, reference: Array, around: Box | None = None) -> BoxScorer:
        """`around` promises that only boxes near it will be scored, which saves most of the paper's box head.

        An accelerator takes the whole patch all the same, since it would have to plan for each new size of window.
        """
        engine = self.engine
        if around is None or self.architecture.has_proposals or not engine.takes_windows:
            return BoxScorer(engine, engine.run("box_features", *features.maps, reference))
        window = Window.around(around, self.patch_size)
        conditioned = engine.run("box_features", *window.cut(features.maps), reference)
        return BoxScorer(engine, window.trim(conditioned), (window.left, window.top))


def _open_engine(model: ModelFile, device: str, backend: str, threads: int | None) -> Engine:
    if backend == "torch" or device != "cpu":
        if not find_spec("torch"):
            raise DeviceError("the torch backend needs PyTorch: pip install torch")
        import_torch()
        from prdimp_ros.runtime.gpu_engine import GpuEngine
        from prdimp_ros.runtime.torch_engine import TorchEngine

        if threads is not None:
            limit_threads(threads)
        return (TorchEngine if device == "cpu" else GpuEngine)(model, device)
    from prdimp_ros.runtime.onnx_engine import OnnxEngine

    int8 = backend == "onnx-int8" or (backend == "auto" and _gains_from_int8(model))
    return OnnxEngine(model, _thread_count(threads), int8)


def _thread_count(threads: int | None) -> int:
    return usual_threads() if threads is None else limit_threads(threads)


def _gains_from_int8(model: ModelFile) -> bool:
    return model.architecture.capabilities.is_trained_for_int8 and has_fast_int8()


def as_rgb(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, _TO_RGB[image.shape[2] if image.ndim == 3 else 1])


def _floats(values: object) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)
