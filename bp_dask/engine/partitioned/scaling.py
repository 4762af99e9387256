"""The scaling of a whole table, with dask-ml."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bp_dask.engine.partitioned.quantiles import Window, exact_quantiles, merged
from bp_dask.engine.partitioned.table import Partitioned
from bp_dask.estimators.scaling import Scaling, scaling_from


def table_scaling(
    table: Partitioned, scale: str, low: np.ndarray, high: np.ndarray
) -> Scaling | None:
    """Return the scaling that `scale` names, for features that range from `low` to `high`."""
    moments, quartiles = partial(_moments, table), partial(_quartiles, table)
    return scaling_from(scale, low, high, moments, quartiles, table.indicator)


def _moments(table: Partitioned, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import dask
    import dask.array as da
    from dask_ml.preprocessing import StandardScaler

    loaders = table.loaders()
    token = table.crew.scratch.folder.rpartition("/")[2]
    name = f"bp-features-{token}"
    graph = {(name, i, 0): (partial(_in_units, load, unit),) for i, load in enumerate(loaders)}
    features = da.Array(graph, name, (tuple(table.sizes), (table.width,)), np.float64)
    with dask.config.set(scheduler=_scheduler(table)):
        scaler = StandardScaler().fit(features)
    return scaler.mean_, np.sqrt(scaler.var_)


def _quartiles(table: Partitioned, unit: np.ndarray) -> np.ndarray:
    """dask-ml's RobustScaler is approximate, so the scores would depend on the partitions."""
    first = merged(table.ask([Window(column) for column in range(table.width)]))
    found = exact_quantiles(dict(enumerate(first)), (0.25, 0.5, 0.75), table.ask)
    return np.array(list(found.values())).T / unit


def _scheduler(table: Partitioned) -> Any:
    crew = table.crew
    # Features that only the submitter can read are not worth sending for a sum.
    if not crew.shared or not crew.on_cluster:
        return "synchronous"
    from bp_dask.engine.partitioned.graphs import watched

    return watched(crew.runner.client, crew.check_time)


def _in_units(load: Callable[[], np.ndarray], unit: np.ndarray) -> np.ndarray:
    X = load()
    X /= unit
    return X
