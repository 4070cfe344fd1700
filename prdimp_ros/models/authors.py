"""The checkpoints that PrDiMP's authors publish, translated to our architecture and tensor names."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from prdimp_ros.errors import ModelError, SettingError
from prdimp_ros.models.architecture import PRESETS, Architecture
from prdimp_ros.models.model_file import ModelFile
from prdimp_ros.models.weights_torch import TorchFile
from prdimp_ros.settings import TrackerSettings

_CONSTRUCTORS = {"klcedimpnet18": "prdimp18", "klcedimpnet50": "prdimp50"}

PAPER_TRACKING: dict[str, tuple[int, dict[str, Any]]] = {
    "prdimp18": (288, {}),
    "prdimp50": (352, {"search_factor": 6.0, "border": "inside"}),
}
"""The patch size and the settings that the authors track with; their files hold neither."""

# Their constructor's arguments, in three kinds. First, those that are fields of `Architecture`:
_FIELDS = {
    "clf_feat_blocks": "center_blocks",
    "out_feature_dim": "center_channels",
    "gauss_sigma": "center_sigma",
    "optim_min_reg": "min_regularization",
    "alpha_eps": "step_damping",
}
# Those of which one value is implemented:
_FIXED: dict[str, Any] = {
    "filter_size": 4,
    "normalize_label": True,
    "clf_feat_norm": True,
    "final_conv": True,
    "init_filter_norm": False,
    "softmax_reg": None,
    "label_shrink": 0,
    "label_threshold": 0,
    "init_uni_weight": None,
    "final_relu": False,
}
# And those that matter only in training:
_TRAINING_ONLY = ("backbone_pretrained", "optim_iter", "optim_init_step", "optim_init_reg", "init_initializer")
_WHEN_ABSENT = {"gauss_sigma": 1.0, "optim_min_reg": 0.001, "alpha_eps": 0.0, "normalize_label": False}

_UNUSED = ("feature_extractor.layer4.", "feature_extractor.fc.")
_PREFIXES = {
    "feature_extractor.": "backbone.",
    "classifier.feature_extractor.": "center.",
    "classifier.filter_initializer.filter_conv.": "filter.conv.",
    "classifier.filter_optimizer.log_step_length": "filter.log_step_length",
    "classifier.filter_optimizer.filter_reg": "filter.regularization",
    "bb_regressor.conv3_1r.": "box.reference_8.",
    "bb_regressor.fc3_1r.": "box.reference_8_pooled.",
    "bb_regressor.conv4_1r.": "box.reference_16.",
    "bb_regressor.fc34_3r.": "box.modulation_8.",
    "bb_regressor.fc34_4r.": "box.modulation_16.",
    "bb_regressor.conv3_1t.": "box.test_8.0.",
    "bb_regressor.conv3_2t.": "box.test_8.1.",
    "bb_regressor.conv4_1t.": "box.test_16.0.",
    "bb_regressor.conv4_2t.": "box.test_16.1.",
    "bb_regressor.fc3_rt.linear.": "box.pooled_8.0.",
    "bb_regressor.fc3_rt.bn.": "box.pooled_8.1.",
    "bb_regressor.fc4_rt.linear.": "box.pooled_16.0.",
    "bb_regressor.fc4_rt.bn.": "box.pooled_16.1.",
    "bb_regressor.iou_predictor.": "box.score.",
}


def parse_checkpoint(content: bytes) -> ModelFile:
    file = TorchFile(content)
    checkpoint = file.root if isinstance(file.root, dict) else {}
    constructor = getattr(checkpoint.get("constructor"), "state", None)
    if not isinstance(constructor, dict) or "net" not in checkpoint:
        raise ModelError(
            "it is another tracker's or network's PyTorch file, without the `net` and `constructor` of a "
            "PrDiMP checkpoint; after `prdimp train`, use the .safetensors file that it wrote"
        )
    return translate(constructor, file.arrays(checkpoint["net"]))


def translate(constructor: Mapping[str, Any], tensors: Mapping[str, np.ndarray]) -> ModelFile:
    """A model from the constructor's record (`fun_name`, `args`, `kwds`) and the state dict."""
    function = str(constructor.get("fun_name"))
    if function not in _CONSTRUCTORS:
        raise ModelError(
            f"it is another tracker's checkpoint ({function}); only PrDiMP-18 and PrDiMP-50 "
            f"({', '.join(_CONSTRUCTORS)}) can be loaded"
        )
    name, arguments = _CONSTRUCTORS[function], constructor.get("kwds")
    if constructor.get("args") or not isinstance(arguments, dict):
        raise ModelError("its network was built with positional arguments (`args`), which are not implemented")
    architecture = _architecture(PRESETS[name], {**_WHEN_ABSENT, **arguments})
    renamed = {
        _our_name(key): values
        for key, values in tensors.items()
        if not key.startswith(_UNUSED) and not key.endswith("num_batches_tracked")
    }
    patch_size, settings = PAPER_TRACKING[name]
    notes = {"origin": f"a {function} checkpoint in the PrDiMP authors' format"}
    return ModelFile(architecture, patch_size, TrackerSettings(**settings), renamed, notes=notes)


def _architecture(preset: Architecture, arguments: Mapping[str, Any]) -> Architecture:
    fixed = _FIXED | ({"clf_feat_blocks": 0} if preset.trunk == "resnet50" else {})
    architecture = preset
    for key, value in arguments.items():
        refusal = f"its network was built with {key}={value!r:.60}, which is not implemented"
        if key in fixed:
            if value != fixed[key]:
                raise ModelError(f"{refusal} (only {fixed[key]!r} is)")
        elif key in _FIELDS:
            try:
                architecture = dataclasses.replace(architecture, **{_FIELDS[key]: value})
            except SettingError as error:
                raise ModelError(f"{refusal} ({error})") from None
        elif key not in _TRAINING_ONLY:
            raise ModelError(refusal)
    return architecture


def _our_name(name: str) -> str:
    """An unknown name stays as it is, for `load_network` to refuse."""
    for theirs, ours in _PREFIXES.items():
        if name.startswith(theirs):
            return ours + name.removeprefix(theirs)
    return name
