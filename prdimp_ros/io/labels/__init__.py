"""Label files: boxes, MOTChallenge rows, labelling tools' exports and COCO, and the frames that they belong to."""
