# The tracker node's parameters, at their defaults. Copy this file, and pass it as params_file:=FILE.
# `/**/prdimp` matches the node in any namespace.
/**/prdimp:
  ros__parameters:
    # Start-up. These can change only while the node is unconfigured.
    autostart: true           # configure and activate at start-up; false leaves that to a lifecycle manager
    model: lite               # the bundled model, or the path of a model file or of the authors' checkpoint
    device: auto              # auto uses CUDA if there is a GPU; or cpu, cuda, cuda:1
    backend: auto             # what runs the network: docs/speed.md lists the choices
    threads: 0                # the most threads to compute on; 0 lets the library choose
    compressed: false         # true if `image` carries CompressedImage
    target_folder: ""         # the only folder that ~/save and ~/load use; empty refuses both
    preload_sam: false        # load SAM at once, so that the first tap need not wait for it (docs/picking.md)

    # Images (docs/cameras.md)
    reliability: auto         # auto is reliable if all publishers are; or reliable, or best_effort for a lossy link
    max_pixels: 40000000      # an image with more pixels is refused
    image_timeout: 2.0        # warn after this many seconds without an image

    # Starting targets (docs/node.md)
    initial_box: ""           # "x,y,w,h" in pixels: start a target there, on the first or newest image
    max_targets: 8            # the most targets at once
    buffer_mb: 64.0           # memory for recent images, on which a late box can start; 64 is 1.5 s of 720p at 30 Hz
    catch_up_frames: 30       # a late box is tracked through at most this many of them to reach the newest

    # A detector (docs/detector.md)
    detector_class: ""        # the targets' class on `detector`, by name or number; "*" is any, empty is off
    detector_start: true      # start `target` on the best detection of that class; false leaves that to the operator
    detector_score: 0.5       # the lowest score with which a detection can start it
    detector_restart: any     # once it is lost: any restarts it on the most similar detection; same waits for proof
    detector_size: ""         # the size of the picture that the boxes refer to, as "300x300"; empty is the image
    detector_delay: 0.0       # seconds by which a detection's stamp is later than its image's

    # The position in metres, on ~/pose and ~/markers (docs/position.md)
    rectified: false          # true if the images are rectified: use camera_info's P instead of K and D
    pose_target: ""           # the id of the target on ~/pose, ~/odom and ~/target_pose; empty is the oldest
    target_height: 0.0        # the target's height in metres, which gives its distance; 0 is off
    target_height_error: 0.1  # the standard deviation of that height; 0.1 is 10% of it
    depth_error: 0.02         # the least standard deviation of a depth; 0.02 is 2% of it
    depth_max_offset: 0.1     # an image and its depth may be stamped this many seconds apart
    depth_wait: 0.5           # a pose waits up to this many seconds for its image's depth to arrive
    depth_aligned: false      # true says that `depth` is aligned to the image, although its frame_id differs

    # The place and velocity in the world, on ~/odom, ~/target_pose and /tf (docs/world.md). The block above counts too.
    target_frame: ""          # a tf frame that stands still with z up, such as odom; empty is off
    ground_height: 0.0        # the ground's z in that frame, in metres
    on_ground: true           # the targets stand on that ground; false for those that fly, or in hills
    ground_error: 0.15        # metres by which the ground's height may be off, as by a kerb
    ground_slope: 1.5         # degrees by which the ground may rise or fall toward the target
    mounting_error: 0.25      # degrees by which the camera's orientation in tf may be off for good
    pose_noise: 0.5           # degrees by which it jitters from image to image
    coast_seconds: 5.0        # a hidden target's place is predicted for this long
    target_pose_error: 3.0    # ~/target_pose is silent while the place's standard deviation is more metres than this
    transform_wait: 0.5       # these outputs wait up to this many seconds for their image's transform to arrive

    # Steering (docs/control.md)
    tracking_only: false      # true keeps `uncertain` targets off ~/detection, ~/detections and ~/pose
    camera_in_imu: ""         # the optical frame's orientation in the IMU's: "roll,pitch,yaw" in radians, or "x,y,z,w"

    # The frame budget (docs/speed.md)
    budget_share: 0.0         # sets `budget_ms` to this share of the time between two images; 0 is off

    # Every tracker setting (docs/settings.md) is a parameter too. Their defaults come from the model file,
    # so name only those that you mean to change. For example:
    # mode: paper
    # search_factor: 6.0
    # wrap: true
    # ignore: ["0,0,200,40", "600,440,40,40"]
