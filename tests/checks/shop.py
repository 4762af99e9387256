"""A clean table of orders with every kind of column, and a way to spoil and scan it."""

import numpy as np
import pandas as pd

PRODUCTS = {"armchair": 21.0, "bookcase": 48.0, "lamp": 2.5, "mirror": 9.0, "wardrobe": 95.0}
REGIONS = ("Coast", "Highlands", "Lakes", "Plains")
_SYLLABLES = ("bel", "cra", "dun", "fer", "gol", "hig", "mor", "pen", "sto", "wyn")
TOWNS = [f"{a}{b}ton".title() for a in _SYLLABLES for b in _SYLLABLES[:6]]


def orders(rows: int = 1500, seed: int = 0) -> pd.DataFrame:
    """All cells are text, as in a CSV file."""
    rng = np.random.default_rng(seed)
    town, product = rng.integers(len(TOWNS), size=rows), rng.choice(list(PRODUCTS), rows)
    net, freight = rng.normal(200, 30, rows).round(2), rng.uniform(10, 60, rows).round(2)
    ordered = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(365, size=rows), "D")
    weight = pd.Series(product).map(PRODUCTS) * rng.normal(1, 0.04, rows)
    frame = {
        "code": [f"{'ABCDEF'[i % 6]}{'KLMNP'[i % 5]}-{1000 + i * 7 % 9000}" for i in range(rows)],
        "town": np.array(TOWNS)[town],
        "region": np.array(REGIONS)[town % len(REGIONS)],
        "product": product,
        "weight": weight.round(1),
        "parcels": rng.integers(3, 40, size=rows),
        "height": rng.normal(80, 8, rows).round(1),
        "net": net,
        "freight": freight,
        "total": (net + freight).round(2),
        "ordered": ordered,
        "shipped": ordered + pd.to_timedelta(rng.integers(1, 9, size=rows), "D"),
    }
    return pd.DataFrame(frame).astype(str)


def spoilt(frame: pd.DataFrame, row: int, **cells: str) -> pd.DataFrame:
    frame = frame.copy()
    frame.loc[row, list(cells)] = list(cells.values())
    return frame


def first_reason(results, row: int) -> pd.Series:
    reasons = results.reasons()
    return reasons[reasons.row == row].sort_values("share").iloc[-1]
