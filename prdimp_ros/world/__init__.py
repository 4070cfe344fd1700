"""Lenses, transforms, and a target's place in metres. Nothing here knows of ROS."""

from prdimp_ros.world.camera import Camera
from prdimp_ros.world.fix import Fix
from prdimp_ros.world.locator import Locator
from prdimp_ros.world.settings import LocatorSettings
from prdimp_ros.world.transforms import TransformBuffer

__all__ = ["Camera", "Fix", "Locator", "LocatorSettings", "TransformBuffer"]
