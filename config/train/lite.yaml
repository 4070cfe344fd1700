# The bundled model. run.data_root holds train/ and val/ (sequence folders) and stills/ (COCO format).
run:
  output: runs/lite
  int8_trunk: true
  cache_mb: 5000
model:
  trunk: lite
  center_blocks: 0
  center_channels: 64
  center_sigma: 1.0
data:
  videos: {path: train, layout: plain, weight: 0.3}
  stills: {path: stills, layout: coco, weight: 0.33}
  collages: {path: stills, layout: collage, weight: 0.37}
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
  absent: 0.07
loss:
  filter_steps: 4
  first_weight: 0.1
  middle_weight: 0.4
  last_weight: 0.5
  box_weight: 0.3
  box_all_frames: true
  box_samples: 36
  sample_sigma_narrow: 0.055
  sample_sigma_wide: 0.3
  sample_sigmas: 3
  proposal_weight: 1
optimizer:
  steps: 7000
  batch: 8
  method: muon
  rate: 0.004
  backbone_rate: 0
  weight_decay: 0.05
  schedule: cosine
  clip: 5
tracker:
  search_factor: 4
  refinement: sampling
  lost_peak: 0.02
  quality_weight: 1.5
  first_filter_weight: 0.25
  learn_margin: 4.5
  search_after: 2
  memory_size: 32
  learning_rate: 0.03
  update_every: 4
  update_steps: 1
  tracking_above: 0.7
