"""PrDiMP visual tracking with a calibrated confidence and a covariance. `docs/api.md` lists what it offers."""

import os
from pkgutil import extend_path

# The generated `msg` and `srv` modules live in another folder of this name.
__path__ = extend_path(__path__, __name__)
# ONNX Runtime reads this as it is imported, and otherwise reports to its maker. Child processes inherit it.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

from prdimp_ros.compat import importer
from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.segmentation.offers import Offers
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.association.costs import AssociationCosts, Cues
from prdimp_ros.tracking.result import BoxDensity, Density, Evidence, Mask, Mode, Prediction, State, TrackResult
from prdimp_ros.tracking.tracker import Tracker, update_together

importer.install()

__version__ = "0.1.0"
__all__ = [
    "AssociationCosts",
    "Box",
    "BoxDensity",
    "Cues",
    "Density",
    "Evidence",
    "Mask",
    "Mode",
    "Offers",
    "PrdimpError",
    "Prediction",
    "State",
    "TrackResult",
    "Tracker",
    "TrackerSettings",
    "update_together",
]
