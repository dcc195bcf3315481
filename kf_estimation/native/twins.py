"""The source's own twin of what is compiled.

Native code holds its arguments to their declared types. The measurement models also take arrays
in place of floats, to work on a whole batch of states at once, and that goes through the twin.
"""

from __future__ import annotations

import builtins
import dataclasses
from functools import cache
from importlib.machinery import SourceFileLoader
from types import ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

from kf_estimation.native.loading import PACKAGE, loadable

T = TypeVar("T")


def interpreted(thing: T) -> T:
    """Return a module, a function or a class as Python runs it."""
    if isinstance(thing, ModuleType):
        return cast(T, _twin(thing.__name__)) if thing.__name__ in loadable else thing
    home, name = getattr(thing, "__module__", ""), getattr(thing, "__name__", "")
    return cast(T, getattr(_twin(home), name)) if name and home in loadable else thing


def interpreted_copy(record: object) -> Any:
    """Return a dataclass whose methods, and those of its fields, are run by Python."""
    kind: Any = interpreted(type(record))
    if kind is type(record):
        return record
    values = (getattr(record, field.name) for field in dataclasses.fields(kind))
    return kind(*map(interpreted_copy, values))


@cache
def _twin(name: str) -> ModuleType:
    module, path = ModuleType(name), PACKAGE.parent.joinpath(*name.split(".")).with_suffix(".py")
    vars(module)["__builtins__"] = {**vars(builtins), "__import__": _import_twins}
    SourceFileLoader(name, str(path)).exec_module(module)
    return module


def _import_twins(name: str, scope: Any, local: Any, names: Any, level: int = 0) -> object:
    module = __import__(name, scope, local, names, level)
    if not name.startswith(PACKAGE.name):
        return module
    return SimpleNamespace(**{each: interpreted(getattr(module, each)) for each in names})
