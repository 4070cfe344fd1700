import numpy as np
import pytest
import torch

from prdimp_ros.models.pooling import precise_roi_pool

STRIDE = 4
BOXES = {
    "inside": (3.3, 2.1, 14.2, 11.7),
    "on the grid": (4, 4, 12, 12),
    "within one cell": (9.1, 5.2, 1.5, 0.9),
    "over a corner": (-7.4, -5.5, 15.0, 13.0),
    "around the map": (-9.0, -11.0, 47.0, 41.0),
    "outside": (60.0, 3.0, 8.0, 8.0),
}


def random_features(*shape):
    return torch.from_numpy(np.random.RandomState(0).standard_normal(shape))


def bilinear(features, x, y):
    """(C,) values at a point in cells, zero outside the map."""
    total = np.zeros(len(features))
    for row in (int(np.floor(y)), int(np.floor(y)) + 1):
        for column in (int(np.floor(x)), int(np.floor(x)) + 1):
            if 0 <= row < features.shape[1] and 0 <= column < features.shape[2]:
                total += features[:, row, column] * (1 - abs(y - row)) * (1 - abs(x - column))
    return total


def pieces(start, end):
    """Midpoints and shares of an interval cut at whole numbers, where the midpoint rule is exact."""
    cuts = np.array([start, *range(int(np.floor(start)) + 1, int(np.ceil(end))), end])
    return list(zip((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / (end - start), strict=True))


def slow_pool(features, box, bins):
    x, y, w, h = np.array(box) / STRIDE
    pooled = np.zeros((len(features), bins, bins))
    for row, column in np.ndindex(bins, bins):
        for v, height in pieces(y + h * row / bins, y + h * (row + 1) / bins):
            for u, width in pieces(x + w * column / bins, x + w * (column + 1) / bins):
                pooled[:, row, column] += bilinear(features, u, v) * height * width
    return pooled


@pytest.mark.parametrize("bins", [1, 3, 4])
def test_equals_the_integral_for_each_image_and_box(bins):
    features = random_features(2, 3, 6, 7)
    boxes = torch.tensor([list(BOXES.values()), list(BOXES.values())[::-1]], dtype=torch.float64)
    pooled = precise_roi_pool(features, boxes, bins, STRIDE)
    assert pooled.shape == (2, len(BOXES), 3, bins, bins)
    for image, index in np.ndindex(2, len(BOXES)):
        expected = slow_pool(features[image].numpy(), boxes[image, index].tolist(), bins)
        np.testing.assert_allclose(pooled[image, index], expected, atol=1e-12)


@pytest.mark.parametrize("box", BOXES.values(), ids=BOXES.keys())
def test_gradients_in_features_and_box(box):
    features = random_features(1, 2, 5, 6).requires_grad_()
    boxes = torch.tensor([[box]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda f, b: precise_roi_pool(f, b, 3, STRIDE), (features, boxes))


@pytest.mark.parametrize("side", [0.0, -3.0])
def test_an_empty_box_gives_the_value_at_its_corner(side):
    features = random_features(1, 2, 5, 6)
    pooled = precise_roi_pool(features, torch.tensor([[[9.0, 6.0, side, side]]]).double(), 1, STRIDE)
    np.testing.assert_allclose(pooled.flatten(), bilinear(features[0].numpy(), 2.25, 1.5), atol=1e-3)
