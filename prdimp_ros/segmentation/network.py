"""`transformers`' SAM 2.1, made to run on small patches and to keep no state between calls."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from transformers import Sam2VideoConfig, Sam2VideoInferenceSession, Sam2VideoModel
from transformers.utils import logging

from prdimp_ros.segmentation.values import SIDE, Memory, Segment

_MEAN, _DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32) * 255  # ImageNet's, RGB
_POINT, _CORNERS = [1], [2, 3]  # SAM's labels of a point on the object, and of a box's two corners


class SamNetwork:
    """Patches are BGR and `SIDE` pixels wide. A prompt is a point `x, y` or a box `x, y, w, h` in a patch's pixels."""

    def __init__(self, folder: Path, device: str) -> None:
        logging.disable_progress_bar()
        logging.set_verbosity_error()  # it warns of old names in the pinned configuration
        config: Any = Sam2VideoConfig.from_pretrained(folder, local_files_only=True)
        config.image_size = config.prompt_encoder_config.image_size = SIDE
        config.vision_config.backbone_feature_sizes = [[SIDE // stride] * 2 for stride in (4, 8, 16)]
        config.memory_attention_rope_feat_sizes = [SIDE // 16] * 2
        model: Any = Sam2VideoModel
        loaded, facts = model.from_pretrained(
            folder, config=config, local_files_only=True, use_safetensors=True, output_loading_info=True
        )
        if facts["missing_keys"]:
            raise ValueError("its weights are not SAM 2.1's")
        self._device, self._dtype = device, torch.bfloat16 if _has_fast_bfloat16(device) else torch.float32
        self._model = loaded.to(device, self._dtype).eval()
        self._model.mask_decoder.register_forward_hook(self._keep_predicted_iou)
        self._predicted_iou, self._positions = 0.0, torch.zeros(0)
        self.start(np.zeros((SIDE, SIDE, 3), np.uint8), (0, 0, SIDE, SIDE))  # gives the positions, which never change

    @torch.inference_mode()
    def segment(self, patches: Sequence[np.ndarray], prompts: Sequence[Sequence[float]]) -> list[list[Segment]]:
        """Three masks for each patch. The prompts are all points, or all boxes."""
        model = self._model
        distinct = {patch.tobytes(): patch for patch in patches}  # one with several prompts is encoded once
        maps = model.get_image_embeddings(torch.stack([self._pixels(patch) for patch in distinct.values()]))
        rows = [list(distinct).index(patch.tobytes()) for patch in patches]
        *fine, coarse = (each[rows] for each in maps)
        points, labels = (torch.cat(each) for each in zip(*map(self._prompt, prompts), strict=True))
        sparse, dense = model.get_prompt_embeddings(input_points=points, input_labels=labels)
        *outputs, _, _ = model.mask_decoder(
            image_embeddings=coarse,
            image_positional_embeddings=model.get_image_wide_positional_embeddings().expand(len(patches), -1, -1, -1),
            sparse_prompt_embeddings=sparse,
            dense_prompt_embeddings=dense,
            multimask_output=True,
            high_resolution_features=fine,
        )
        return [
            [Segment(mask, float(iou)) for mask, iou in zip(masks[0], ious[0], strict=True)]
            for masks, ious in zip(*map(_array, outputs), strict=True)
        ]

    def start(self, patch: np.ndarray, box: Sequence[float]) -> tuple[Segment, Memory]:
        """The object in a box."""
        session, (points, labels) = self._session(), self._prompt(box)
        session.add_point_inputs(0, 0, {"point_coords": points, "point_labels": labels})
        session.obj_with_new_inputs = [0]
        return self._step(session, 0, patch)

    def follow(self, patch: np.ndarray, first: Sequence[Memory], recent: Sequence[Memory]) -> tuple[Segment, Memory]:
        """The same object in a later patch. `first` are memories of `start`, and `recent` end with the newest."""
        session, now = self._session(), self._model.config.max_object_pointers_in_encoder + len(first)
        places = [*range(len(first)), *range(now - len(recent), now)]
        for number, (place, memory) in enumerate(zip(places, [*first, *recent], strict=True)):
            features, pointer = (torch.from_numpy(each).to(self._device, self._dtype) for each in memory)
            stored = {"maskmem_features": features, "maskmem_pos_enc": self._positions, "object_pointer": pointer}
            session.store_output(0, place, output_value=stored, is_conditioning_frame=number < len(first))
        return self._step(session, now, patch)

    def _session(self) -> Sam2VideoInferenceSession:
        places = dict.fromkeys(("inference_device", "inference_state_device", "video_storage_device"), self._device)
        session = Sam2VideoInferenceSession(None, SIDE, SIDE, dtype=self._dtype, **places)  # type: ignore[arg-type]
        session.obj_id_to_idx(0)
        return session

    def _step(self, session: Any, number: int, patch: np.ndarray) -> tuple[Segment, Memory]:
        output = self._model(session, frame_idx=number, frame=self._pixels(patch))
        features, self._positions, pointer = (
            session.get_output(0, number, name, is_conditioning_frame=not number)
            for name in ("maskmem_features", "maskmem_pos_enc", "object_pointer")
        )
        segment = Segment(_array(output.pred_masks[0, 0]), self._predicted_iou)
        return segment, Memory(_array(features), _array(pointer))

    def _keep_predicted_iou(self, _module: object, _inputs: object, outputs: Sequence[torch.Tensor]) -> None:
        """The video model chooses its mask by it, but does not return it."""
        self._predicted_iou = outputs[1].max().item()

    def _pixels(self, patch: np.ndarray) -> torch.Tensor:
        return torch.from_numpy((patch[..., ::-1] - _MEAN) / _DEVIATION).permute(2, 0, 1).to(self._device, self._dtype)

    def _prompt(self, prompt: Sequence[float]) -> tuple[torch.Tensor, torch.Tensor]:
        points = np.cumsum(np.reshape(prompt, (-1, 2)), 0) - 0.5  # SAM counts from pixel centres
        labels = torch.tensor([[_POINT if len(points) == 1 else _CORNERS]], device=self._device)
        return torch.tensor(points[None, None], dtype=torch.float32, device=self._device), labels


def _has_fast_bfloat16(device: str) -> bool:
    if device != "cpu":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    cpuinfo = Path("/proc/cpuinfo")
    return cpuinfo.is_file() and not {"avx512_bf16", "amx_bf16"}.isdisjoint(cpuinfo.read_text().split())


def _array(values: torch.Tensor) -> np.ndarray:
    return values.float().cpu().numpy()
