"""Metrics, protocols, calibration and reports."""
