"""The node's masks, with the real SAM."""

import numpy as np
from ros_scene import HEIGHT, WIDTH, badge_at, overlaps, picture, set_parameters, stamp, start
from sensor_msgs.msg import Image

from prdimp_ros import Box
from prdimp_ros.geometry import iou


def test_it_tracks_without_sam_and_publishes_masks_once_it_has_it(start_node, sam_folder, tmp_path):
    node = start_node(second_opinion="sam2", sam_folder=str(tmp_path), frozen_after=0.0)
    masks, steps = node.listen(Image, "~/mask"), iter(range(10**6))
    node.connect()
    start(node, badge_at(0))

    def play():
        array = node.step(picture(0), stamp(next(steps)))
        node.rig.spin(0.05)
        return array

    node.until(lambda: play() and "there is no second opinion" in node.tracker.log, "the warning")
    assert overlaps(play().detections[0], badge_at(0)) and not any(any(mask.data) for mask in masks)
    assert set_parameters(node, sam_folder=sam_folder).successful
    node.until(lambda: play() and masks and any(masks[-1].data), "a mask")
    pixels = np.array(masks[-1].data).reshape(HEIGHT, WIDTH)
    assert masks[-1].encoding == "mono8" and iou(Box.from_pixels(*pixels.nonzero()), badge_at(0)) > 0.7
    assert node.close() == 0 and "Traceback" not in node.tracker.log
