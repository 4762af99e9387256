"""Choose each member's columns."""

import math

import numpy as np

MOST_COLUMNS = 12
# Two columns that are each other's best match, at least this closely, are dealt together.
PAIRED = 0.85
_PAIRING_ROWS = 256
# Pairing compares all columns with each other.
_PAIRING_COLUMNS = 2000


def column_order(Z: np.ndarray, indicator: np.ndarray, marks: np.ndarray | None) -> np.ndarray:
    """The columns, in an order that depends on their tamed values and not on where they stand."""
    weights = np.sin(np.square(np.arange(1.0, len(Z) + 1)))
    # Rounding keeps a change of units from reordering columns that are otherwise equal.
    projection = (Z.clip(-1e3, 1e3) * weights[:, None]).sum(axis=0).round(5)
    return np.lexsort([*([] if marks is None else marks), indicator, projection])


def hands_per_deck(columns: int) -> int:
    """How many members it takes to hold every column once."""
    return math.ceil(columns / _hand(columns))


def deal_columns(core: np.ndarray, members: int, rng: np.random.Generator) -> np.ndarray:
    """Deal the columns like cards, shuffling when they run out, so that none is left unwatched."""
    columns = core.shape[1]
    width, hands = _hand(columns), hands_per_deck(columns)
    keys = rng.random((math.ceil(members / hands), columns))
    decks = np.argsort(keys[:, _pair_leaders(core)], axis=1, kind="stable")
    # The last hand of a deck is filled up from its first.
    dealt = decks[:, np.arange(hands * width) % columns].reshape(-1, width)
    return np.ascontiguousarray(np.sort(dealt[:members], axis=1), dtype=np.int64)


def _hand(columns: int) -> int:
    return min(math.ceil(math.sqrt(columns)) + 1, MOST_COLUMNS, columns)


def _pair_leaders(core: np.ndarray) -> np.ndarray:
    """For each column, the first column of its pair, or itself.

    Only a member that holds both columns can see a row break their correlation.
    """
    own = np.arange(core.shape[1])
    if len(own) > _PAIRING_COLUMNS:
        return own
    rows = core[:_PAIRING_ROWS] - core[:_PAIRING_ROWS].mean(axis=0)
    rows /= np.linalg.norm(rows, axis=0) + 1e-9
    # Rounding makes columns that match equally well tie on every machine.
    correlation = rows.T @ rows
    np.abs(correlation, out=correlation).round(6, out=correlation)
    np.fill_diagonal(correlation, 0.0)
    mate = correlation.argmax(axis=1)
    paired = (mate[mate] == own) & (correlation[own, mate] >= PAIRED)
    return np.where(paired, np.minimum(own, mate), own)
