"""Gives CVXPY the method "uzawa", whichever of the two is imported first."""

import importlib
import importlib.util
import sys
import warnings
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_LAYER = "uzawa._cvxpy"


def cvxpy_layer() -> ModuleType:
    """The part of the package that needs CVXPY."""
    try:
        importlib.import_module("cvxpy")
    except ModuleNotFoundError as error:
        if error.name != "cvxpy":
            raise
        raise ImportError("uzawa.Network needs CVXPY: pip install 'uzawa[cvxpy]'") from error
    return importlib.import_module(_LAYER)


def install() -> None:
    if sys.modules.get("cvxpy") is not None:
        _register()
    else:
        sys.meta_path.insert(0, _Finder())


def _register() -> None:
    try:
        layer = importlib.import_module(_LAYER)
        if hasattr(layer, "register"):
            layer.register()
        else:
            # It is the layer that is importing CVXPY, and it is not yet whole.
            sys.modules["cvxpy"].Problem.register_solve("uzawa", _register_and_solve)
    except Exception as error:
        # Whatever is wrong, CVXPY itself must still load.
        warnings.warn(f'CVXPY did not get the method "uzawa": {error!r}', stacklevel=2)


def _register_and_solve(problem: Any, *arguments: Any, **options: Any) -> Any:
    cvxpy_layer().register()
    return problem.solve(*arguments, method="uzawa", **options)


class _Finder:
    """Finds CVXPY as the other finders do, and wraps its loader."""

    def __init__(self) -> None:
        self._searching = False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "cvxpy" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec, spec.loader)
        return spec


class _Loader(Loader):
    def __init__(self, spec: ModuleSpec, loader: Loader) -> None:
        self._spec, self._loader = spec, loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        _register()
