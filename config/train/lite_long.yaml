# The bundled model's fourth stage: the second one again, for longer and with uneven light.
run:
  output: runs/lite_long
  start_from: runs/lite_identity/model.safetensors
  seed: 2
  tracking_patch_size: 160
  int8_trunk: true
  cache_mb: 5000
check:
  enabled: false  # a stage of building a model; with another run.start_from or data path, the check is on
data:
  videos: {path: train, layout: plain, weight: 0.27}
  crowds: {path: crowds/train, layout: plain, weight: 0.13}
  stills: {path: stills, layout: coco, weight: 0.28}
  collages: {path: stills, layout: collage, weight: 0.32}
validation:
  videos: {path: val, layout: plain}
examples:
  patch_size: 192
  search_factor: 4
  train_frames: 2
  test_frames: 2
  max_gap: 200
  train_scale_jitter: 0.15
  test_scale_jitter: 0.3
  train_center_jitter: 1.5
  test_center_jitter: 2.5
  brightness: 0.25
  grey: 0.08
  variety: 1
  clutter: 0.5
  absent: 0.17
  strangers: 0.75
  crossing: 0.15
  turning: 0.15
  shade: 0.3
loss:
  filter_steps: 4
  first_weight: 0.1
  middle_weight: 0.4
  last_weight: 0.5
  shared_density: true
  box_weight: 0.3
  box_all_frames: true
  box_samples: 36
  sample_sigma_narrow: 0.055
  sample_sigma_wide: 0.3
  sample_sigmas: 3
  proposal_weight: 1
optimizer:
  steps: 12000
  batch: 8
  method: muon
  rate: 0.003
  backbone_rate: 0
  weight_decay: 0.05
  schedule: cosine
  clip: 5
tracker:
  search_factor: 3.3333
