"""The libraries of the `mavlink` extra.

Of pymavlink only the generated messages are used. Its `mavutil` takes a file's name for a URL, and runs that file.
"""

from prdimp_ros.errors import PrdimpError

try:
    from pymap3d import enu2geodetic
    from pymavlink.dialects.v10 import common as mavlink1
    from pymavlink.dialects.v20 import common as mavlink
    from serial import Serial
except ImportError as error:
    raise PrdimpError(
        f"MAVLink needs this project's `mavlink` extra (pip install pymavlink pyserial pymap3d): {error}"
    ) from None

__all__ = ["Serial", "enu2geodetic", "mavlink", "mavlink1"]
