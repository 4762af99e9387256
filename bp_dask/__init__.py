"""Find outlier rows in collections of tables with Boundary Peeling."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `bp-dask --help` imports nothing heavy.
_HOMES = {
    "BoundaryPeeling": "estimators.bp",
    "EnsembleBoundaryPeeling": "estimators.ebp",
    "OneClassPeeling": "estimators.ocp",
    "RobustBoundaryPeeling": "estimators.rbp",
    "BPDaskError": "errors",
    "load_model": "results.results",
    "plot_peels": "report.peels",
    "read_results": "results.results",
    "scan": "engine.api",
    "split": "engine.split",
}
__all__ = list(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
