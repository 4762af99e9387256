"""What a program can see of bp-dask, through public names alone.

make.py stored these observations of release 0.1.0 (commit 62e3798); the tests make them again.
"""

import inspect
import json
import lzma
from importlib import import_module
from pathlib import Path

import click
import dask
import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import bp_dask
from bp_dask.cli.main import main

FIXTURES = Path(__file__).parent / "fixtures"
DATA = FIXTURES / "data"
ESTIMATORS = {
    "bp": ("BoundaryPeeling", {}),
    "ocp": ("OneClassPeeling", {}),
    "ebp": ("EnsembleBoundaryPeeling", {"n_estimators": 4, "random_state": 0}),
    "sampled": ("EnsembleBoundaryPeeling", {"n_estimators": 4, "max_samples": 30}),
    "rbp": ("RobustBoundaryPeeling", {"n_estimators": 4, "random_state": 0}),
}
FRAMES = ("runs", "datasets", "scores", "outliers", "new_outliers", "reasons", "columns", "changes")
EXPORTS = ("scores", "outliers", "new_outliers", "reasons", "columns", "datasets")
# The datasets of the released store, each with its method.
STORED = {"bp.csv": "bp", "ebp.csv": "ebp", "ocp.csv": "ocp", "rbp.csv": "rbp"}
STORED_OPTIONS = {
    "id": "order",
    "label": "bad",
    "overrides": {name: {"method": method} for name, method in STORED.items()},
}

TABLES = {
    "orders.csv": {"id": "order", "label": "bad"},
    "german.csv": {"scale": "robust", "contamination": 0.02},
    "sensors.parquet": {"scale": "minmax", "ignore": ["spare"]},
}
_SAMPLED = {"method": "ebp", "max_samples": 80, "n_estimators": 8}
METHODS = {
    "bp": {"method": "bp"},
    "sampled": _SAMPLED,
    "sampled-reference": {**_SAMPLED, "reference": True},
    "bp-reference": {"method": "bp", "reference": True},
}
CASES = [
    f"{method}/{table}/{path}"
    for method in METHODS
    for table in (["orders.csv"] if "reference" in method else TABLES)
    for path in (["memory"] if method.startswith("bp") else ["memory", "partitions"])
]
FIGURES = (
    *("rows", "columns", "outliers", "outlier_rate", "threshold", "missing_values", "warnings"),
    *("auc", "average_precision", "cc", "detection_rate", "precision", "mcc"),
)


def load(name):
    return json.loads(lzma.decompress((FIXTURES / f"{name}.json.xz").read_bytes()))


def plain(value):
    """Frames and arrays as lists, with None for whatever is missing."""
    if isinstance(value, pd.DataFrame):
        return {name: plain(list(value[name])) for name in value}
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(each) for each in value]
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    return value.item() if isinstance(value, np.generic) else value


def differences(then, now, place="", tolerance=1e-9):
    """Where `now` lacks or alters something of `then`. It may have further keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in then:
            if key in now:
                yield from differences(then[key], now[key], f"{place}/{key}", tolerance)
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{place}/{index}", tolerance)
    elif isinstance(then, float) and isinstance(now, float):
        if not np.isclose(now, then, rtol=tolerance, atol=tolerance):
            yield f"{place}: {then} became {now}"
    elif then != now:
        yield f"{place}: {then!r:.200} became {now!r:.200}"


def scanned(case, out):
    """Everything that one of the `CASES` stores, but for times and names."""
    method, table, path = case.split("/")
    options = {**TABLES[table], **METHODS[method]}
    if options.get("reference"):
        options["reference"] = DATA / "good.csv"
    with dask.config.set({"bp.task-memory": "150kB" if path == "partitions" else None}):
        results = bp_dask.scan(DATA / table, out, workers=0, **options)
    [dataset] = results.datasets().to_dict("records")
    assert dataset["status"] == "ok", dataset["error"]
    assert (dataset["parts"] > 1) == (path == "partitions")
    [result] = pq.read_table(out / "results").to_pylist()
    return plain(
        {
            "figures": {name: dataset[name] for name in FIGURES},
            "histogram": result["histogram"],
            **{name: getattr(results, name)() for name in ("columns", "scores", "outliers")},
            "reasons": results.reasons(),
        }
    )


def read_back(store):
    """Every table of every run."""
    runs = bp_dask.read_results(store, -1).runs().run
    return {
        run: {name: plain(getattr(bp_dask.read_results(store, run), name)()) for name in FRAMES}
        for run in runs
    }


def answers(estimator):
    probe = np.linspace(-3, 4, 24).reshape(6, 4) * [1, -0.2, 0.5, 0.1]
    methods = ("score_samples", "decision_function", "predict", "explain")
    found = {name: np.asarray(getattr(estimator, name)(probe)) for name in methods}
    fitted = {name: getattr(estimator, name) for name in ("outlier_scores_", "threshold_")}
    return plain({**found, **fitted, "parameters": estimator.get_params()})


def fitted(method):
    name, options = ESTIMATORS[method]
    return getattr(bp_dask, name)(**options).fit(np.random.default_rng(0).normal(size=(50, 4)))


def arguments(function):
    """The names that may be given by position, by keyword, and that must be given."""
    every = list(inspect.signature(function).parameters.values())
    named = [each for each in every if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return {
        "positional": [each.name for each in named if each.kind != each.KEYWORD_ONLY],
        "keywords": [each.name for each in named],
        "required": [each.name for each in named if each.default is each.empty],
    }


def find(name):
    """The object of a name such as `engine.events:Notice`, or `:scan` at the top."""
    module, _, attribute = name.partition(":")
    return getattr(import_module(f"bp_dask.{module}".rstrip(".")), attribute)


def commands(command=main, name="bp-dask"):
    """Each command with its flags, their choices, and its number of arguments."""
    found = {}
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        if isinstance(parameter, click.Argument):
            flags = [f"argument {sum(key.startswith('argument') for key in found) + 1}"]
        for flag in flags:
            found[flag] = dict.fromkeys(map(str, getattr(parameter.type, "choices", ())), True)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for each in command.list_commands(context):
            found |= commands(command.get_command(context, each), each)
    return {name: found}


def keys(out):
    """The names of results with a reference, a saved model, and a Parquet file's options."""
    format1 = FIXTURES.parents[1] / "store/format1"
    scans = {
        "reference": (DATA / "orders.csv", {"method": "bp", "reference": DATA / "good.csv"}),
        "model": (format1 / "probe.csv", {"reference": format1 / "models/bp.npz"}),
        "options": (DATA / "sensors.parquet", {**TABLES["sensors.parquet"], **_SAMPLED}),
    }
    return {
        name: bp_dask.scan(source, out / name, workers=0, **options).datasets().result[0]
        for name, (source, options) in scans.items()
    }
