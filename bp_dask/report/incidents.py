"""The report's incidents, each with a plot of its figure over the nights."""

import math
from collections.abc import Callable
from datetime import date
from typing import Any

from bp_dask.history.judge import phrases
from bp_dask.results.commands import command
from bp_dask.results.results import Results

# More than these are only counted. The first few are open, and the others folded.
SHOWN, OPEN = 100, 5
WIDTH, HEIGHT = 260, 64


def incidents(results: Results) -> dict[str, Any]:
    """What the template needs."""
    new = [row for row in results.all_incidents if not row["lasting"]]
    lasting = [row for row in results.all_incidents if row["lasting"]]
    names = {dataset["dataset"] for dataset in results.select() if dataset["status"] == "ok"}

    def entry(row: dict[str, Any]) -> dict[str, Any]:
        accept = command(
            "accept", results.store, "--run", results.run, "--incident", row["incident"]
        )
        return row | {"accept": accept, "plot": _plot(row), "is_linked": row["dataset"] in names}

    return {
        "count": len(new),
        "open": list(map(entry, new[:OPEN])),
        "folded": list(map(entry, new[OPEN:SHOWN])),
        "lasting_count": len(lasting),
        "lasting": list(map(entry, lasting[:SHOWN])),
    }


def _plot(row: dict[str, Any]) -> dict[str, Any] | None:
    """Points a night apart, the band of the normal range, and the labels of both axes."""
    if not (trail := row["trail"]) or not math.isfinite(row["value"]):
        return None
    values, words = trail["value"], _words(row["figure"])
    low, high = min(values), max(values)
    # Beside a hundredfold value, the usual ones would be a flat line.
    is_logged = low > 0 and high > 20 * low and words is phrases.number
    scale: Callable[[float], float] = math.log if is_logged else float

    def y(value: float) -> float:
        share = (scale(value) - scale(low)) / (scale(high) - scale(low)) if high > low else 0.5
        return round(HEIGHT * (1 - share), 1)

    step = WIDTH / max(len(values) - 1, 1)
    points = [
        {
            "x": round(night * step, 1),
            "y": y(value),
            "normal": normal,
            "title": f"{day}: {words(value)}",
        }
        for night, (day, value, normal) in enumerate(zip(*trail.values(), strict=True))
    ]
    top, bottom = y(row["high"]), y(row["low"])
    usual = " to ".join(dict.fromkeys(map(words, (row["low"], row["high"]))))
    days: list[date] = trail["day"]
    return {
        "points": points,
        "band": {"y": top - 2, "height": round(bottom - top + 4, 1)},
        "value": words(row["value"]),
        "days": [f"{day.day} {day:%b}" for day in (days[0], days[-1])],
        "caption": f"{row['figure']}{', log scale' * is_logged}; shaded: normal, {usual}",
    }


def _words(figure: str) -> Callable[[float], str]:
    if figure.startswith("share"):
        return phrases.percent
    return phrases.day if figure.endswith(" date") else phrases.number
