"""`released/track.csv` and `track.mcap` are what release 0.1.0's `prdimp track` wrote for one bag of three frames."""

from pathlib import Path

import numpy as np
import pytest
from labelled import stamp_of

from prdimp_ros.evaluation.result_files import read_result
from prdimp_ros.io.bags.sequence import BagChoices, BagSequence

RELEASED = Path(__file__).parent / "released"
ROWS = np.genfromtxt(RELEASED / "track.csv", delimiter=",", names=True, dtype=None, encoding="ascii")
BOXES = np.column_stack([ROWS[name] for name in "xywh"])


@pytest.fixture
def bag():
    return BagSequence(RELEASED / "track.mcap", BagChoices("/prdimp/overlay", truth="/prdimp/detection"))


def test_a_released_output_bag_opens_whole(bag):
    assert [(f.stamp_ns, f.image.shape) for f in bag.frames()] == [(stamp_of(i), (30, 40, 3)) for i in range(3)]
    assert bag.boxes == pytest.approx(BOXES, abs=1e-4)
    assert len(bag.bag.topics) == 5
    for topic in bag.bag.topics:
        assert [message.header.frame_id for _, message in bag.bag.messages(topic)] == ["eye"] * 3
    _, sightings = bag.sightings("/prdimp/covariance")
    assert [sighting.covariance[1, 3] for sighting in sightings] == pytest.approx(ROWS["cov_13"])
    assert bag.notes == []


def test_a_released_track_csv_opens_whole(bag):
    track = read_result(RELEASED / "track.csv", bag, restarts=False)
    assert track.boxes == pytest.approx(BOXES)
    assert track.confidence == pytest.approx(ROWS["confidence"])
    assert track.covariance[:, 3, 1] == pytest.approx(ROWS["cov_13"])
