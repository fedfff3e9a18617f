"""Finding the modules of a package, so that a new variant needs only its own file."""

import importlib
import pkgutil
from types import ModuleType


def import_all(package: str) -> list[ModuleType]:
    """Import every module under `package`, in the order of their names."""
    path = importlib.import_module(package).__path__
    return [importlib.import_module(found.name) for found in pkgutil.walk_packages(path, f"{package}.")]
