"""Fitting a model's confidence and covariance to labelled footage."""

from prdimp_ros.moved import names_from

__getattr__ = names_from(f"{__name__}.runs")
