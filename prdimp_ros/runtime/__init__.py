"""Runs the per-frame network, in PyTorch or ONNX Runtime."""
