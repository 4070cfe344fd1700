"""Released module paths that have moved. Each still imports, as the very module that replaced it."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

MOVED = {
    "evaluation.calibration_fit": "evaluation.calibration.fit",
    "evaluation.outputs": "evaluation.report.outputs",
    "evaluation.page": "evaluation.report.page",
    "evaluation.plots": "evaluation.report.plots",
    "evaluation.summary": "evaluation.report.summary",
    "evaluation.tables": "evaluation.report.tables",
    "ros.bench": "ros.rig.bench",
    "ros.client": "ros.rig.client",
    "ros.clip": "ros.rig.clip",
    "ros.demo": "ros.rig.demo",
    "ros.soak": "ros.rig.soak",
    "tracking.scene": "tracking.retired",
    "tracking.settings": "settings",
    "tracking.wanted": "tracking.retired",
}
_PREFIX = "prdimp_ros."


class _Alias(Loader):
    def __init__(self, name: str) -> None:
        self._name = name

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._name)

    def get_code(self, _old_name: str) -> CodeType:
        """For `python -m`."""
        spec: Any = importlib.util.find_spec(self._name)
        return spec.loader.get_code(self._name)


class MovedModules(MetaPathFinder):
    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        moved = MOVED.get(fullname.removeprefix(_PREFIX)) if fullname.startswith(_PREFIX) else None
        return ModuleSpec(fullname, _Alias(_PREFIX + moved), origin=fullname) if moved else None


def names_from(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a package that used to be `module`."""
    package = module.rpartition(".")[0]

    def find(name: str) -> Any:
        # `from package import submodule` asks here first, and must not import `module` and all that it needs.
        if name.startswith("__") or importlib.util.find_spec(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(module), name)

    return find


def retired_names(module: str, *names: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that has lost `names` to `tracking.retired`."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{_PREFIX}tracking.retired"), name)

    return find
