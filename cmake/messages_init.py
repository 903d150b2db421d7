"""The messages of the ROS package, in `cfgo.msg` and `cfgo.srv`.

This is installed as their `cfgo/__init__.py`. A sourced workspace comes first on Python's path, where it
would hide the package of the same name from python/, so it passes on to that whatever it lacks.
"""

import importlib.util
import pkgutil
from typing import Any

__path__ = pkgutil.extend_path(__path__, __name__)  # noqa: F821


def __getattr__(name: str) -> Any:
    if name in ("msg", "srv"):
        return importlib.import_module(f"cfgo.{name}")
    if importlib.util.find_spec("cfgo._api") is None:
        raise AttributeError(f"cfgo has no {name!r}: only its ROS messages are installed, not python/")
    return getattr(importlib.import_module("cfgo._api"), name)
