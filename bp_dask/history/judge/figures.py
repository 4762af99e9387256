"""The figures of each column, night by night, and those of them that have left their range."""

from functools import cached_property

import numpy as np

from bp_dask.history import profile as layout
from bp_dask.history.judge.digits import has_counted_on
from bp_dask.history.judge.past import Past, Whole
from bp_dask.history.judge.ranges import Departure, medians, moved_levels, risen_shares
from bp_dask.history.judge.stamps import follows_calendar
from bp_dask.history.profile import DATE, EMPTY, LEVELS, NUMBER, TEXT, Field, Profile

# Each share, and the least of it that matters in a table of any size.
SHARES = {
    "blank": 0.005,
    "placeholder": 0.003,
    "words": 0.005,
    "zero": 0.01,
    "negative": 0.01,
    "positive": 0.01,
    "fraction": 0.02,
    "whole": 0.3,
    "tiny": 0.02,
    **{"high": 0.04, "higher": 0.015, "highest": 0.004},
    **{"low": 0.04, "lower": 0.015, "lowest": 0.004},
    "commonest": 0.35,
    "sudden": 0.04,
    "varied": 0.02,
    "copies": 0.03,
    "unseen": 0.01,
    **{f"without {rank}": 0.0 for rank in range(4)},
    "broken": 0.001,
    "markup": 0.01,
    "new_shape": 0.02,
    **dict.fromkeys(("numeric", "padded", "foreign"), 0.03),
    **dict.fromkeys(("digits", "upper", "lower_case", "spaced"), 0.03),
    **dict.fromkeys(("no_digits", "not_upper", "not_lower_case", "not_spaced"), 0.03),
    "not_foreign": 0.3,
}
# The fences lie so many times the usual spread from a night's own median.
FENCES = {"high": 3, "higher": 8, "highest": 25, "low": -3, "lower": -8, "lowest": -25}
TINY = 8
_NAMES, _LEAST = list(SHARES), np.array(list(SHARES.values()))
_AT = {name: index for index, name in enumerate(SHARES)}
_TEXT_FIELDS = {
    **{"numeric": Field.NUMERIC, "padded": Field.PADDED, "foreign": Field.FOREIGN},
    **{"digits": Field.DIGITS, "upper": Field.UPPER, "lower_case": Field.LOWER},
    **{"spaced": Field.SPACED, "broken": Field.BROKEN, "markup": Field.MARKUP},
}
_OPPOSITES = {"no_digits": "digits"} | {
    f"not_{n}": n for n in ("upper", "lower_case", "spaced", "foreign")
}
_LOW, _HIGH = (int(np.argmin(np.abs(LEVELS - level))) for level in (0.1, 0.9))
_LOOKS = [Field.ZERO, Field.NEGATIVE, Field.FRACTION, Field.FIVES, Field.DISTINCT, Field.DIGITS]
_LOOKS += [Field.UPPER, Field.SPACED]
_OUTLINE = [
    layout.QUANTILES.start + at for at in (_LOW, _LOW + 2, len(LEVELS) // 2, _HIGH - 2, _HIGH)
]
_SIZES = [Field.SIZE, Field.SIZE_SD, Field.KIND]
_EDGE = np.zeros(layout.VALUES + layout.SHAPES, bool)
_EDGE[layout.COMMONEST // 2 : layout.COMMONEST] = _EDGE[layout.VALUES - 8 : layout.VALUES] = True
_MIDDLE = len(LEVELS) // 2
# What a value that moves with the calendar changes, once a month or once a year.
_MOVING = (
    "sudden",
    "unseen",
    "varied",
    "commonest",
    "new_shape",
    "length",
    "without 0",
    "without 1",
)


class Figures:
    """The latest night of `past` beside the `normal` ones before it."""

    def __init__(self, past: Past, profile: Profile, places: list[int], normal: np.ndarray) -> None:
        self.past, self.profile, self.places = past, profile, places
        self.all = past.figures
        self.kinds = self.all[:, :, Field.KIND]
        self.kind = self.kinds[-1]
        self.normal = normal[:, :-1]
        self.normal_table = normal[:, -1]
        # A figure of numbers says nothing about a night on which the column held text.
        self.alike = self.normal & (self.kinds[:-1] == self.kind)
        self.columns = max(int((self.kind >= EMPTY).sum()), 1)
        self.examples = {places[int(at)]: each for at, each in profile.examples.items()}
        self.sudden = np.zeros(len(self.kind), int)
        self.unseen: dict[int, np.ndarray] = {}
        self._meet_sketches()
        self._meet_tops()

    def departures(self) -> dict[int, dict[str, Departure]]:
        """By column, then by figure. Those with a strength under 1 are near misses."""
        found: dict[int, dict[str, Departure]] = {}
        counts, cells, normal = (each.reshape(len(each), -1) for each in self._shares())
        least = np.repeat(_LEAST, len(self.kind))
        for index, each in risen_shares(counts, cells, normal, least, self.columns).items():
            figure, column = divmod(index, len(self.kind))
            found.setdefault(column, {})[_NAMES[figure]] = each
        for name, (values, least) in self._levels().items():
            for column, each in moved_levels(values, self.alike, least, self.columns).items():
                found.setdefault(column, {})[name] = each
        if self._stale.any():
            newest = self.all[:, :, layout.QUANTILES.stop - 1].astype(float)
            for column in np.flatnonzero(self._stale).tolist():
                stale = Departure(newest[:, column], self.alike[:, column], 2.0)
                found.setdefault(column, {})["newest"] = stale
        for column, figures in found.items():
            usual = self.all[:-1, column][self.alike[:, column]]
            texts = self.examples.get(column, {}).get("values", [])
            if follows_calendar(self.past.names[column], self.all[-1, column], usual, texts):
                moved = (*_MOVING, *FENCES, "tiny", "median", "size")
                found[column] = {n: each for n, each in figures.items() if n not in moved}
        return found

    def fence(self, column: int, name: str) -> float:
        """Tonight's value beyond which a cell counts for this figure."""
        if name == "tiny":
            return float(self._small[column])
        side = int(FENCES[name] > 0)
        return float(self._anchors[side, -1, column] + FENCES[name] * self._spreads[side, column])

    @cached_property
    def last_normal(self) -> np.ndarray:
        """Each column's figures on its last normal night."""
        last = len(self.alike) - 1 - self.alike[::-1].argmax(axis=0)
        return self.all[last, np.arange(len(self.kind))]

    @cached_property
    def looks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tonight's outline of each column, its usual outline, and how far that varies."""
        figures, rows = self.all, self.past.whole[:, Whole.SAMPLED, None, None]
        found = np.maximum(figures[:, :, Field.FOUND, None], 1)
        shares = [figures[:, :, _LOOKS] / found, figures[:, :, Field.BLANK, None] / rows]
        angles = np.arcsin(np.sqrt(np.concatenate(shares, axis=2, dtype="f").clip(0, 1)))
        sizes = [np.arcsinh(figures[:, :, _OUTLINE]), figures[:, :, _SIZES]]
        looks = np.nan_to_num(np.concatenate([angles, *sizes], axis=2), copy=False)
        weights = self.normal / np.maximum(self.normal.sum(axis=0), 1)
        middle = np.einsum("nc,ncf->cf", weights, looks[:-1])
        variance = np.einsum("nc,ncf->cf", weights, (looks[:-1] - middle) ** 2)
        return looks[-1], middle, np.sqrt(variance + 0.1 / rows[-1] + 0.0002)

    def _shares(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Counts, the cells that they are of (0 if they do not apply), and the normal nights."""
        nights, kind = len(self.all), self.kind
        shape = (nights, len(SHARES), len(kind))
        counts, cells = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        normal = np.repeat(self.alike[:, None], len(SHARES), axis=1)
        f = self.all.transpose(2, 0, 1)
        found = f[Field.FOUND]
        numbers, texts = found * (kind == NUMBER), found * (kind == TEXT)
        ordered = found * ((kind == NUMBER) | (kind == DATE))

        def put(name: str, count: np.ndarray, among: np.ndarray) -> None:
            counts[:, _AT[name]], cells[:, _AT[name]] = count, among

        rows = self.past.whole[:, Whole.SAMPLED, None] * (self.kinds >= EMPTY)
        for name, field in (("blank", Field.BLANK), ("placeholder", Field.PLACEHOLDER)):
            put(name, f[field], rows)
            normal[:, _AT[name]] = self.normal
        put("words", f[Field.WORDS], (found + f[Field.WORDS]) * (kind != TEXT))
        put("zero", f[Field.ZERO], numbers)
        put("negative", f[Field.NEGATIVE], numbers)
        put(
            "positive",
            found - f[Field.NEGATIVE] - f[Field.ZERO],
            numbers * self._never(f[Field.NEGATIVE] + f[Field.ZERO] < found),
        )
        put("fraction", f[Field.FRACTION], numbers * self._never(f[Field.FRACTION] > 0.02 * found))
        put("whole", found - f[Field.FRACTION] - f[Field.ZERO], numbers)
        for name, share in self._far().items():
            put(name, share * (found - 1) + (share >= 0), ordered)
        counts[:, _AT["tiny"]] -= f[Field.ZERO] + f[Field.NEGATIVE]
        cells[:, _AT["tiny"]] = numbers * (self._small > 0)
        top = f[layout.TOP_COUNT.start]
        filled = found + f[Field.PLACEHOLDER]
        put("commonest", top, filled)
        put("varied", found - top, numbers * self._never(top < found))
        put(
            "copies",
            found - f[Field.DISTINCT],
            found * self._never(f[Field.DISTINCT] < 0.99 * found) * (kind != DATE),
        )
        settled = self._settled
        put("sudden", f[Field.SUDDEN], filled * settled * (kind != DATE))
        put("unseen", f[Field.UNSEEN], f[Field.SKETCHED] * settled * (kind == TEXT))
        written = (found + f[Field.WORDS]) * settled * (kind != NUMBER)
        put("new_shape", f[Field.NEW_SHAPE], written * (f[Field.SKETCHED] > 0))
        for name, field in _TEXT_FIELDS.items():
            put(name, f[field], texts)
        for name, opposite in _OPPOSITES.items():
            put(name, found - f[_TEXT_FIELDS[opposite]], texts)
        for rank, (count, gone) in enumerate(self._usual_levels()):
            put(f"without {rank}", filled - count, filled * gone)
        return counts.clip(0, cells), cells, normal

    def _never(self, happened: np.ndarray) -> np.ndarray:
        return ~(happened[:-1] & self.alike).any(axis=0)

    @cached_property
    def _settled(self) -> np.ndarray:
        """The nights that had enough before them for a new value to mean what it does tonight."""
        past = self.past
        began = np.array([past.since.get(key, 0) for key in past.keys])
        age = np.arange(past.first, past.nights)[:, None] - began
        # The nights of a change were still compared with what came before it.
        return age >= np.maximum(np.minimum(age[-1] // 2, 10), np.where(began > 0, 7, 1))

    @cached_property
    def _anchors(self) -> np.ndarray:
        """What the lower and the upper fences are measured from, on each night.

        That is the night's own median, since dates and counters move on. Where the median usually
        stays put, a night on which it does not must not make the usual values look far.
        """
        own = self.all[:, :, layout.MEDIAN]
        middle = medians(earlier := np.where(self.alike, own[:-1], np.nan))
        moves = medians(np.abs(earlier - middle)) > self._spreads.min(axis=0)
        usual = np.where(moves, own, middle)
        return np.array([np.minimum(own, usual), np.maximum(own, usual)])

    @cached_property
    def _spreads(self) -> np.ndarray:
        """How far each column usually reaches below its median, and above it."""
        picked = self.all[:-1, :, layout.QUANTILES][:, :, [_LOW, _HIGH, 2, -3]]
        picked = picked - self.all[:-1, :, layout.MEDIAN, None]
        reach = np.abs(medians(np.where(self.alike[:, :, None], picked, np.nan))).T
        spreads = np.maximum(reach[:2], reach[2:] / 4)
        fractions = self.all[:, :, Field.FRACTION] > 0
        step = np.where((self.kind == DATE) | self._never(fractions), 1, 0)
        step = np.maximum(
            step, np.abs(self.all[-1, :, layout.MEDIAN]) * 1e-3 * ~spreads.any(axis=0)
        )
        return np.maximum(np.maximum(spreads, spreads[::-1] / 3), step)

    @cached_property
    def _small(self) -> np.ndarray:
        lows = self.all[:-1, :, layout.QUANTILES.start + _LOW]
        return medians(np.where(self.alike, lows, np.nan)) / TINY

    def _far(self) -> dict[str, np.ndarray]:
        """The level of the innermost quantile beyond each fence, or a little under 0 if none is."""
        levels = np.append(-1e-9, LEVELS).astype(np.float32)
        quantiles, (below, above) = self.all[:, :, layout.QUANTILES], self._anchors[..., None]
        reached = [
            (below - quantiles[:, :, :_MIDDLE]) / self._spreads[0, :, None],
            (quantiles[:, :, _MIDDLE + 1 :] - above) / self._spreads[1, :, None],
        ]

        def beyond(
            values: np.ndarray, fence: np.ndarray | int, further: np.ndarray | float
        ) -> np.ndarray:
            shares, clear = levels[_count(values > fence)], levels[_count(values[-1] > further)]
            # A group of values that has only just drifted over the fence is no news.
            shares[-1] = np.where(clear < 0.5 * shares[-1], clear, shares[-1])
            return shares

        found = {n: beyond(reached[t > 0], abs(t), 1.3 * abs(t)) for n, t in FENCES.items()}
        small = self._small[:, None]
        return found | {"tiny": beyond(-quantiles, -small, -small / 1.3)}

    def _usual_levels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each of a text column's usual values: its count on each night, and if it is gone."""
        tops, counts = self.all[:, :, layout.TOP], self.all[:, :, layout.TOP_COUNT]
        tonight = np.zeros((len(self.kind), layout.VALUES))
        tonight[list(self.examples)] = layout.top_code(self.profile.sketches[:, : layout.VALUES, 0])
        found = []
        for usual in self.last_normal[:, layout.TOP].T[:4, :, None]:
            gone = (self.kind == TEXT) & (usual[:, 0] > 0) & ~(tonight == usual).any(axis=1)
            # Among many values, one may only have missed the sketch.
            gone &= self.all[-1, :, Field.DISTINCT] <= layout.VALUES
            count = (counts * (tops == usual)).sum(axis=2) if gone.any() else counts[:, :, 0]
            found.append((count, gone))
        return found

    def _levels(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Figures that are not shares, each with the least change that is more than chance."""
        figures, kind = self.all, self.kind
        found = figures[:, :, Field.FOUND] - figures[:, :, Field.ZERO] * (kind == NUMBER)
        enough = found >= 5
        sizes = np.where(enough, figures[:, :, Field.SIZE], np.nan).astype(float)
        spread = np.where(self.alike, figures[:-1, :, Field.SIZE_SD], np.nan)
        chance = 3 * medians(spread) / np.sqrt(found[-1])
        middles = np.where(enough, figures[:, :, layout.MEDIAN], np.nan).astype(float)
        # Dates either keep up with the deliveries, or stay where they are.
        lags = middles - self.past.whole[:, Whole.DAY, None]
        still, keeping_up = (
            np.fmax.reduce(usual := np.where(self.alike, each[:-1], np.nan)) - np.fmin.reduce(usual)
            for each in (middles, lags)
        )
        width = self._spreads.sum(axis=0)
        return {
            "size": (sizes, np.where(kind == NUMBER, np.maximum(chance, 0.4), np.inf)),
            "length": (sizes, np.where(kind == TEXT, np.maximum(chance, 0.4), np.inf)),
            "median": (
                middles,
                np.where(kind == NUMBER, np.maximum(width, 0.05 * np.abs(middles[-1])), np.inf),
            ),
            "date": (
                np.where(keeping_up < still, lags, middles),
                np.where(kind == DATE, np.maximum(width, np.where(still > 0, 7, 32)), np.inf),
            ),
        }

    @cached_property
    def _stale(self) -> np.ndarray:
        """Date columns that end no later than last time, though they have always moved on."""
        stale = self.kind == DATE
        days = self.past.whole[:, Whole.DAY]
        for column in np.flatnonzero(stale):
            nights = np.append(np.flatnonzero(self.alike[:, column]), len(days) - 1)
            nights = nights[days[nights] <= days[-1]]
            newest = self.all[
                nights[np.argsort(days[nights], kind="stable")], column, layout.QUANTILES.stop - 1
            ]
            steps = np.diff(newest)
            stale[column] = len(steps) > 10 and steps[:-1].min() > 0 and steps[-1] <= 0
        return stale

    def _meet_sketches(self) -> None:
        """Count the values, shapes and rows of tonight that no normal night had."""
        past = self.past
        place = {key: index for index, key in enumerate(past.keys)}
        owners = [len(place), *(place[key] for key in past.sketched[1:])]
        normal = np.column_stack([self.normal, self.normal_table])[:, owners]
        # Mixing in its column's number lets one search serve all columns.
        keys = past.sketches ^ np.arange(len(owners), dtype=np.uint32)[:, None]
        earlier = np.sort(keys[:-1][normal], axis=None)
        if not len(earlier):
            return
        seen = earlier[np.searchsorted(earlier, keys[-1]) % len(earlier)] == keys[-1]
        if rows := len(self.profile.row_sample):
            past.whole[-1, Whole.RESENT] = seen[0, :rows].mean()
        columns = list(self.examples)
        slot = {owner: index for index, owner in enumerate(owners)}
        # Of more values than a sketch holds, those at its edge may just have missed it before.
        full = self.all[:, columns, Field.DISTINCT].max(axis=0) > layout.VALUES
        counts = self.profile.sketches[:, :, 1] * ~(full[:, None] & _EDGE)
        unseen = counts * ~seen[[slot[column] for column in columns]]
        for at, rank in zip(*np.nonzero(unseen[:, layout.VALUES :]), strict=True):
            column = columns[at]
            outlines = past.outlines.get(past.keys[column], ())
            for text in self.examples[column]["shapes"][rank : rank + 1]:
                if has_counted_on(text, outlines, self.kind[column] == DATE):
                    unseen[at, layout.VALUES + rank] = 0
        tonight = self.all[-1]
        tonight[columns, Field.SKETCHED] = counts[:, : layout.VALUES].sum(axis=1)
        tonight[columns, Field.UNSEEN] = unseen[:, : layout.VALUES].sum(axis=1)
        tonight[columns, Field.NEW_SHAPE] = unseen[:, layout.VALUES :].sum(axis=1)
        self.unseen = dict(zip(columns, unseen, strict=True))

    def _meet_tops(self) -> None:
        """Find the common value of tonight that exceeds its usual share the most."""
        tops, counts = self.all[:, :, layout.TOP], self.all[:, :, layout.TOP_COUNT]
        cells = self.all[:, :, Field.FOUND] + self.all[:, :, Field.PLACEHOLDER]
        common = (counts[:-1] > 0) & self.alike[:, :, None]
        earlier = (
            np.where(common, tops[:-1], np.nan).transpose(1, 0, 2).reshape(len(self.kind), 1, -1)
        )
        nights = _count(earlier == tops[-1][:, :, None])
        rare = nights <= self.alike.sum(axis=0)[:, None] // 4
        self.sudden = (counts[-1] * rare).argmax(axis=1)
        # A value may always have been just short of the commonest.
        short = np.where(self.alike, counts[:-1, :, -1] / cells[:-1], 0).max(axis=0) * cells[-1]
        # A number that takes the place of the commonest, as a new price does, is a mere shift.
        share = medians(np.where(self.alike, counts[:-1, :, 0] / cells[:-1], np.nan))
        lost = share * cells[-1] - (counts[-1] * ~rare).max(axis=1)
        lost = np.where((self.kind == NUMBER) & (share > 0.25), lost, 0)
        sudden = (counts[-1] * rare).max(axis=1) - np.maximum(short, lost)
        self.all[-1, :, Field.SUDDEN] = sudden.clip(0)


def _count(flags: np.ndarray) -> np.ndarray:
    """Along the last axis, where NumPy's own sum is slow."""
    return (flags.astype(np.float32) @ np.ones(flags.shape[-1], np.float32)).astype(int)
