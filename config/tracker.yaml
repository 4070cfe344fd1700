# The tracker node's parameters, at their defaults. Copy this file, and pass it as params_file:=FILE.
# `/**/prdimp` matches the node in any namespace.
/**/prdimp:
  ros__parameters:
    # These can change only while the node is unconfigured.
    autostart: true           # false leaves configure and activate to a lifecycle manager
    model: lite               # or the path of a model file, or of the authors' checkpoint
    device: auto              # CUDA if present; or cpu, cuda, cuda:1
    backend: auto             # or onnx, onnx-int8, torch
    threads: 0                # most threads to compute on; 0 leaves it to the library
    compressed: false         # true if `image` carries CompressedImage

    # Images
    reliability: auto         # reliable while all publishers are; use best_effort over a lossy link
    max_pixels: 40000000      # larger images are refused
    image_timeout: 2.0        # seconds without images before a warning

    # Starting targets
    initial_box: ""           # "x,y,w,h" in pixels
    max_targets: 8
    buffer_mb: 64.0           # recent images kept for late boxes: they span 1.5 s of 720p at 30 Hz
    catch_up_frames: 30       # most buffered images that a late box is tracked through
    detector_class: ""        # start from this class on `detector`; "*" is any, empty is off
    detector_score: 0.5

    # ~/pose and ~/markers
    rectified: false          # true for rectified images, which use camera_info's P
    pose_target: ""           # the id that ~/pose is for; empty is the oldest target
    target_height: 0.0        # metres; gives a range where there is no depth; 0 is off
    target_height_error: 0.1  # its standard deviation, as a share of it
    depth_error: 0.02         # least standard deviation of a depth, as a share of it
    depth_max_offset: 0.1     # most seconds between the stamps of an image and of its depth
    depth_wait: 0.5           # most seconds that a pose waits for its image's depth
    depth_aligned: false      # true if `depth` is aligned to the image although its frame has another name

    # Steering
    tracking_only: false      # true keeps `uncertain` targets off ~/detection, ~/detections and ~/pose
    camera_in_imu: ""         # the optical frame in the IMU's: "roll,pitch,yaw" in radians, or "x,y,z,w"

    # Every tracker setting (docs/settings.md) is a parameter too. Their defaults come from the model file,
    # so name only those that you mean to change:
    # mode: paper
    # search_factor: 6.0
