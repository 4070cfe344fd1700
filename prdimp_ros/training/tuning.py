"""What a trained model takes over from the one that it started from."""

import dataclasses

from prdimp_ros.models.weights import ModelFile


def tuned_from(start: ModelFile, trained: ModelFile, share: float) -> ModelFile:
    """With weights that lie `share` of the way from `start` to `trained`, and the calibration of `start`.

    Going part of the way keeps most of what was learned, and less of what fits only the training videos.
    Another architecture has other weights and other scores, and takes over nothing.
    """
    if start.architecture != trained.architecture:
        return trained
    tensors = dict(trained.tensors)
    for name, values in tensors.items() if share < 1 else ():
        tensors[name] = (start.tensors[name] + share * (values - start.tensors[name])).astype(values.dtype)
    return dataclasses.replace(trained, tensors=tensors, calibration=start.calibration)
