# The bundled model's third stage: the identity network. The tracker's own weights stay as they are.
run:
  output: runs/lite_identity
  start_from: runs/lite_strangers/model.safetensors
  part: identity
  tracking_patch_size: 160  # with search_factor below: the same scale as in training, and less round it
  cache_mb: 5000
  checkpoint_every: 500
tracker:
  search_factor: 3.3333
  glances: 2
model:
  identity_channels: 48
check:
  enabled: false  # a stage of building a model; with another run.start_from or data path, the check is on
data:
  videos: {path: train, layout: plain, weight: 0.2}
  crowds: {path: crowds/train, layout: plain, weight: 0.25}
  collages: {path: stills, layout: collage, weight: 0.55}
examples:
  max_gap: 300
  grey: 0.08
optimizer:
  steps: 4000
  batch: 16
  method: muon
  rate: 0.004
  backbone_rate: 0
  weight_decay: 0.1
  schedule: cosine
  clip: 5
