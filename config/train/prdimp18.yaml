# PrDiMP-18 as in the paper: 50 epochs of 26,000 examples. With N processes, divide optimizer.batch by N.
# Set run.data_root to the folder of the data sets.
run:
  imagenet_weights: torchvision  # which downloads them once; or the path of its file
  output: runs/prdimp18
  workers: 8
  cache_mb: 200
  checkpoint_every: 1000
model:
  trunk: resnet18
  center_blocks: 1
  center_channels: 256
  center_sigma: 0.9
  center_loss: kl
  box_loss: kl
data:
  lasot: {path: lasot, layout: lasot, split: train, weight: 0.25}
  got10k: {path: got10k, layout: got10k, split: train, weight: 1}
  trackingnet: {path: trackingnet, layout: trackingnet, split: "0,1,2,3", weight: 1}
  coco: {path: coco, layout: coco, weight: 1}
validation:
  got10k: {path: got10k, layout: got10k, split: val}
examples:
  patch_size: 288
  search_factor: 5
  train_frames: 3
  test_frames: 3
  max_gap: 200
loss:
  filter_steps: 5
  box_weight: 0.0025
  box_sigma: 0.05
  box_samples: 128
optimizer:
  steps: 50000
  batch: 26
  rate: 0.001
  backbone_rate: 0.0002
  schedule: step
  decay_every: 15000
  decay: 0.2
tracker:
  search_factor: 5
