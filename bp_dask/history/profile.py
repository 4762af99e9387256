"""A profile: the few figures about a delivery by which it is compared with the ones before it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

# Raise this when the figures change their meaning. Older profiles are then passed over.
VERSION = 1

# A column's kind, by its cells and whatever its role. One that was left out has no figures.
ABSENT, LEFT_OUT, EMPTY, NUMBER, TEXT, DATE = range(6)


class Field:
    """The place of each figure of a column. They count cells, except where noted."""

    KIND, BLANK, PLACEHOLDER, DISTINCT = range(4)
    # Cells of the column's kind; others that hold something; and texts that look like numbers.
    FOUND, WORDS, NUMERIC = range(4, 7)
    # The mean and the deviation of the logs of the numbers' magnitudes, or of the texts' lengths.
    SIZE, SIZE_SD = range(7, 9)
    ZERO, NEGATIVE, FRACTION, FIVES = range(9, 13)
    PADDED, DIGITS, UPPER, LOWER, FOREIGN, SPACED, MARKUP, BROKEN = range(13, 21)
    # These are filled in when the delivery meets its past.
    SKETCHED, UNSEEN, NEW_SHAPE, SUDDEN = range(21, 25)


TOPS = 6
_LOW_LEVELS = (0, 0.005, 0.012, 0.025, 0.045, 0.07, 0.1, 0.16, 0.25, 0.37)
LEVELS = np.array([*_LOW_LEVELS, 0.5, *(1 - level for level in reversed(_LOW_LEVELS))])
# After the fields: the commonest values (numbers, or the `top_code` of texts), their counts, and
# the quantiles of numbers, or of dates in days since 1970.
TOP = slice(Field.SUDDEN + 1, Field.SUDDEN + 1 + TOPS)
TOP_COUNT = slice(TOP.stop, TOP.stop + TOPS)
QUANTILES = slice(TOP_COUNT.stop, TOP_COUNT.stop + len(LEVELS))
MEDIAN = QUANTILES.start + len(_LOW_LEVELS)
WIDTH = QUANTILES.stop

# A sketch holds hashes with their counts: of a text column's commonest values, of the others
# with the least hashes (so that all nights sample the same ones), and of its commonest shapes.
COMMONEST, LEAST, SHAPES = 16, 32, 8
VALUES = COMMONEST + LEAST


@dataclass
class Profile:
    """One delivery: a whole table, the rows that were added to it, or one dated partition."""

    names: list[str]
    roles: list[str]  # Those that the columns would have had on their own.
    rows: int
    sampled: int  # The rows that the counts of cells are out of.
    repeats: float  # The share of rows that are copies of another.
    digest: int  # Equal for the same rows, in any order.
    row_sample: list[int]  # The least of the rows' hashes.
    figures: np.ndarray  # WIDTH for each column.
    sketches: np.ndarray  # For each `sketched` column: VALUES + SHAPES pairs of hash and count.
    # For each sketched column, by its position as text: its commonest `values`, and a cell for
    # each of its commonest `shapes`.
    examples: dict[str, dict[str, Any]]
    first_row: int = 0
    partition: str | None = None  # The date of a partition.
    added: bool = False
    # Of the whole table, to show next time whether it grew: its rows, the hashes of some, and the
    # sum of all.
    table_rows: int = 0
    probes: list[int] = field(default_factory=list)
    table_digest: int = 0

    @property
    def sketched(self) -> list[int]:
        """The position of the column that each sketch describes."""
        return [int(position) for position in self.examples]


class Precedent(NamedTuple):
    """What the scan of a delivery needs to know of those before it. It is in no reuse key."""

    # By `name_key`: each column's role, and the rows from which that was decided.
    roles: Mapping[str, tuple[str, int]] = {}
    # The `table_rows`, `probes` and `table_digest` of the latest deliveries, which this one may
    # have grown from.
    tables: Sequence[Sequence[Any]] = ()
    # Dated partitions before this one need no profile.
    first_partition: str = ""
    # Whether old rows may leave as new ones come, as in an export of the last 30 days. In a series
    # that has not done so from its start, such an overlap is a fault.
    may_slide: bool = False


def top_code(hashes: np.ndarray) -> np.ndarray:
    """As much of a hash as a 32-bit float holds exactly."""
    return hashes & 0xFFFFFF


def to_bytes(profiles: Sequence[Profile]) -> bytes:
    """The profiles of one dataset: a line of JSON, then their arrays."""
    heads = [{**vars(each), "figures": None, "sketches": None} for each in profiles]
    arrays = [array.tobytes() for each in profiles for array in (each.figures, each.sketches)]
    return b"".join([json.dumps([VERSION, heads], separators=(",", ":")).encode(), b"\n", *arrays])


def from_bytes(data: bytes | None) -> list[Profile]:
    """The reverse of `to_bytes`; none if there are no bytes, or those of another version."""
    if not data:
        return []
    start = data.index(b"\n") + 1
    version, heads = json.loads(data[:start])
    profiles = []
    for head in heads if version == VERSION else ():
        shapes = (len(head["names"]), WIDTH), (len(head["examples"]), VALUES + SHAPES, 2)
        for name, kind, shape in zip(("figures", "sketches"), ("<f4", "<u4"), shapes, strict=True):
            head[name] = np.ndarray(shape, kind, data, start)
            start += head[name].nbytes
        profiles.append(Profile(**head))
    return profiles
