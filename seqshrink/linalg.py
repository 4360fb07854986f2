"""SciPy's linear algebra, imported on first use.

That import takes half as long as NumPy's and numba's together, and a prediction does not need it.
"""

from importlib import import_module
from typing import Any


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # tools that inspect objects ask for such names
            raise AttributeError(name)
        found = vars(self)[name] = getattr(import_module(self._module), name)
        return found


blas, lapack = _Deferred("scipy.linalg.blas"), _Deferred("scipy.linalg.lapack")
