# Adapts a model to your own labelled sequences: prdimp train finetune data.own.path=FLIGHTS
# run.start_from may be any model file; it supplies the architecture, patch size and tracker settings.
# Some footage is held out, and model.safetensors gets the new weights only if they track that better.
run:
  output: runs/finetune
  data_root: .
  start_from: lite
  part: box  # the centre branch soon fits the few training videos, and then does worse on others
  tuned_share: 0.6
  int8_trunk: true
  validate_every: 100
  checkpoint_every: 100
data:
  own: {path: flights, layout: auto}
examples:
  train_frames: 2
  test_frames: 2
  train_scale_jitter: 0.15
  test_scale_jitter: 0.3
  train_center_jitter: 1.5
  test_center_jitter: 2.5
  variety: 1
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
  steps: 150
  batch: 8
  rate: 0.0002
  backbone_rate: 0
  schedule: cosine
  clip: 5
