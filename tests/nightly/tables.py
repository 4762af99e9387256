"""Small tables whose flagged rows are known."""

import numpy as np


def lines(seed=0, rows=60, shift=0.0, first_id=0):
    """Usual rows, as the lines of a CSV file."""
    values = np.random.default_rng(seed).uniform(size=(rows, 3)) + shift
    return [f"{first_id + n},{a:.4f},{b:.4f},{c:.4f}" for n, (a, b, c) in enumerate(values)]


def csv(rows):
    return "\n".join(["id,a,b,c", *rows, ""])


FAR = "900,40,-40,40"
