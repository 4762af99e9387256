"""A first scan with no network: made-up invoices and orders, and a real table with labels."""

import csv
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from bp_dask.engine.settings import Overrides

OVERRIDES: Overrides = {
    "invoices.csv": {"id": "invoice"},
    "breast_cancer": {"label": "malignant", "id": "patient"},
}
LAST_DAY = date(2026, 3, 31)
_COUNTRIES = {"Lisbon": "Portugal", "Porto": "Portugal", "Madrid": "Spain", "Málaga": "Spain"}
_COUNTRIES |= {"Lyon": "France", "Paris": "France", "Berlin": "Germany", "München": "Germany"}
# Each product's price, and its weight in kg.
_PRODUCTS = {"lamp": (35, 1.5), "chair": (90, 6), "shelf": (140, 18), "desk": (260, 32)}


def demo_sources(folder: Path) -> dict[str, Any]:
    """Write the demo's files into a folder, and return its sources by name."""
    write_invoices(folder / "invoices.csv")
    (folder / "orders").mkdir()
    write_orders(folder / "orders")
    files = {name: folder / name for name in ("invoices.csv", "orders")}
    return files | {"breast_cancer": _patients()}


def write_invoices(file: Path) -> None:
    """Write 2,000 invoices with dates, text and numbers, and spoil some cells as people do."""
    import numpy as np

    rng = np.random.default_rng(0)
    rows: list[dict[str, Any]] = []
    for number in range(2000):
        city, product = rng.choice(list(_COUNTRIES)), rng.choice(list(_PRODUCTS))
        price, weight = _PRODUCTS[product]
        ordered = date(2025, 1, 1) + timedelta(number * 365 // 2000)
        net, shipping = round(price * rng.normal(1, 0.08), 2), round(rng.normal(14, 2.5), 2)
        rows.append(
            {
                "invoice": f"INV-{10001 + number}",
                "ordered": ordered,
                "delivered": ordered + timedelta(int(rng.integers(2, 10))),
                "city": city,
                "country": _COUNTRIES[city],
                "product": product,
                "weight_kg": round(weight * rng.normal(1, 0.04), 1),
                "net": f"{net:.2f}",
                "shipping": f"{shipping:.2f}",
                "total": f"{net + shipping:.2f}",
            }
        )
    for row in (212, 871, 1490):
        rows[row]["total"] = f"{float(rows[row]['total']) / 10:.2f}"
    for row in (340, 1777):
        rows[row]["delivered"] -= timedelta(31)
    for row in (95, 1203):
        rows[row] |= {"city": "Porto", "country": "Spain"}
    rows[618] |= {"city": "MÃ¼nchen", "country": "Germany"}
    rows[1044] |= {"city": "Lisbno", "country": "Portugal"}
    rows[1651]["weight_kg"] = -999
    with file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def write_orders(folder: Path) -> None:
    """Write a month of orders, a partition a day. On the last day the prices come in cents."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    for ago in range(LAST_DAY.day):
        day = LAST_DAY - timedelta(ago)
        rows = rng.poisson(60 if day.weekday() > 4 else 150)
        price = rng.lognormal(2.5, 0.4, rows).round(2)
        columns = {
            "quantity": rng.geometric(0.4, rows),
            "price": price if ago else (100 * price).round(),
            "carrier": rng.choice(["post", "courier", "pickup"], rows, p=[0.6, 0.3, 0.1]),
        }
        (folder / f"day={day}").mkdir()
        pq.write_table(pa.table(columns), folder / f"day={day}" / "part-0.parquet")


def _patients() -> Any:
    """A table that ships inside scikit-learn. Its labels show the measures of accuracy."""
    from sklearn import datasets

    cancer = datasets.load_breast_cancer(as_frame=True)
    patients = cancer.data.assign(patient=cancer.data.index, malignant=cancer.target == 0)
    # Outliers are rare by definition, so only every tenth malignant case is kept.
    rare = ~patients["malignant"] | (patients["malignant"].cumsum() % 10 == 0)
    return patients[rare].reset_index(drop=True)
