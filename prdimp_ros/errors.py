"""The errors that bad input raises. Their messages are written for the user."""


class PrdimpError(ValueError):
    """Input that cannot be used; the message names the cause."""


class BoxError(PrdimpError):
    """A box that is empty, not finite or outside the image."""


class ImageError(PrdimpError):
    """An image that cannot be decoded or tracked."""


class ModelError(PrdimpError):
    """A model file that cannot be loaded."""


class SamError(ModelError):
    """SAM cannot be used: its extra or its files are missing, or it has failed."""


class DeviceError(PrdimpError):
    """A device or backend that this machine lacks."""


class SettingError(PrdimpError):
    """An unknown setting, or a value outside its range."""


class TargetFileError(PrdimpError):
    """A saved target that cannot be used: damaged, of a newer format, or of another model."""


class DataError(PrdimpError):
    """A video, data set, bag or label file that cannot be read."""


class TransformError(PrdimpError):
    """A transform between two coordinate frames that is malformed, or not known at the wanted time."""


class NoFixError(PrdimpError):
    """A box from which the target's place in the world does not follow."""


def first_line(error: Exception) -> str:
    """Libraries follow the cause with pages of advice."""
    return str(error).strip().partition("\n")[0] or type(error).__name__
