"""How fixtures/ was made, once, with commit 62e3798 first on the path. Never make it again."""

import json
import lzma
import pickle
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import observe
import pandas as pd
from observe import DATA, FIXTURES

import bp_dask
from bp_dask.cli.main import main

MEMBERS = {
    "Results": [*observe.FRAMES, "model", "run", "status", "previous_run"],
    "Model": ["threshold", "columns", "settings", "score", "save"],
}


def keep(name, value):
    (FIXTURES / f"{name}.json.xz").write_bytes(lzma.compress(json.dumps(value).encode()))


def orders(rows, seed, planted=()):
    rng = np.random.default_rng(seed)
    quantity, price = rng.integers(1, 9, rows), rng.lognormal(3, 0.3, rows).round(2)
    frame = pd.DataFrame(
        {
            "order": [f"{seed}-{row:03d}" for row in range(rows)],
            "a": quantity,
            "price": price,
            "total": (quantity * price).round(2),
            "kind": rng.choice(["box", "crate", "bag"], rows),
            "gift": rng.random(rows) < 0.3,
            "day": pd.Timestamp("2026-01-01") + pd.to_timedelta(rng.integers(0, 60, rows), "D"),
            "bad": np.isin(np.arange(rows), planted).astype(int),
        }
    )
    frame.loc[list(planted), "price"] *= 40
    frame.loc[rng.random(rows) < 0.03, "total"] = None
    return frame.round({"price": 2})


def tables():
    DATA.mkdir(parents=True)
    orders(300, 1, (7, 150, 290)).to_csv(DATA / "orders.csv", index=False)
    orders(300, 2).to_csv(DATA / "good.csv", index=False)
    rng, rows = np.random.default_rng(3), 300
    german = pd.DataFrame(
        {
            "Größe": rng.normal(170, 9, rows).round(1),
            "Menge": rng.poisson(20, rows).astype(str).astype(object),
            "Ort": rng.choice(["Köln", "Ulm", "Jena", ""], rows, p=[0.5, 0.3, 0.17, 0.03]),
            "Land": "DE",
            "Notiz": [f"Satz {rng.integers(10**6)} hier" for _ in range(rows)],
            "Leer": None,
            "Wert": rng.gamma(2, 50, rows).round(2),
        }
    )
    german.loc[[20, 280], "Menge"], german.loc[99, "Größe"] = ["n/a", "viele"], 1700
    german.to_csv(DATA / "german.csv", index=False, sep=";", decimal=",")
    sensors = pd.DataFrame(rng.normal(size=(600, 4)).round(2), columns=["t", "p", "v", "spare"])
    sensors = sensors.assign(
        t=sensors.t.astype("float32").mask(rng.random(600) < 0.05),
        count=pd.array(rng.poisson(5, 600), "Int64"),
        site=pd.Categorical(rng.choice(["north", "south"], 600)),
    )
    sensors.loc[[5, 500], "p"], sensors.loc[44, "v"] = [12, -15], np.inf
    sensors.to_parquet(DATA / "sensors.parquet", row_group_size=100, index=False)


def store(work):
    """Three runs. In the second a file grows and one is empty; the third is interrupted."""

    def interrupt(event):
        raise KeyboardInterrupt

    data, out = work / "nightly", work / "store"
    data.mkdir()
    for seed, name in enumerate(observe.STORED, 10):
        orders(40, seed, (3,)).to_csv(data / name, index=False)
    bp_dask.scan(data, out, workers=0, **observe.STORED_OPTIONS)
    orders(5, 20, (1,)).to_csv(data / "ocp.csv", index=False, header=False, mode="a")
    (data / "empty.csv").touch()
    bp_dask.scan(data, out, workers=0, **observe.STORED_OPTIONS)
    try:
        bp_dask.scan(data, out, workers=0, on_event=interrupt, **observe.STORED_OPTIONS)
    except KeyboardInterrupt:
        (data / "empty.csv").unlink()
    shutil.copytree(data, FIXTURES / "nightly")
    shutil.copytree(out, FIXTURES / "store", ignore=shutil.ignore_patterns(".flock"))
    keep("store", observe.read_back(out))
    return out


def names(out, work):
    found = {f":{name}": getattr(bp_dask, name) for name in bp_dask.__all__}
    for home in ("errors", "engine.events", "studies.generators"):
        module = import_module(f"bp_dask.{home}")
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__:
                found[f"{home}:{name}"] = value
    errors = {name: one for name, one in found.items() if name.endswith("Error")}
    objects = {method: observe.fitted(method) for method in observe.ESTIMATORS}
    # What scikit-learn's base classes bring is for scikit-learn to keep.
    members = {
        method: [name for name in dir(one) if name[0] != "_" and "metadata" not in name]
        for method, one in objects.items()
    }
    objects["Results"] = bp_dask.read_results(out, -2)
    objects["Model"] = bp_dask.load_model(FIXTURES.parents[1] / "store/format1/models/bp.npz")
    exports = {}
    for table in observe.EXPORTS:
        file = work / f"{table}.parquet"
        main(
            ["export", str(out), str(file), "--table", table, "--run", "-2"], standalone_mode=False
        )
        exports[table] = list(pd.read_parquet(file))
    return {
        "functions": {name: observe.arguments(found[name]) for name in found if name not in errors},
        "errors": {name: [base.__name__ for base in one.__mro__] for name, one in errors.items()},
        "members": {
            owner: {
                name: observe.arguments(one)
                if callable(one := getattr(objects[owner], name))
                else None
                for name in each
            }
            for owner, each in (members | MEMBERS).items()
        },
        "commands": observe.commands(),
        "exports": exports,
    }


if __name__ == "__main__":
    work = Path(tempfile.mkdtemp(prefix="release"))
    tables()
    (FIXTURES / "names.json").write_text(json.dumps(names(store(work), work)) + "\n")
    estimators = {method: observe.fitted(method) for method in observe.ESTIMATORS}
    for method, estimator in estimators.items():
        (FIXTURES / f"{method}.pickle").write_bytes(pickle.dumps(estimator))
    keep("pickles", {method: observe.answers(one) for method, one in estimators.items()})
    frozen = {case: observe.scanned(case, work / case) for case in observe.CASES}
    keep("frozen", frozen)
    keep("keys", observe.keys(work))
