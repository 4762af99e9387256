"""From the figures that have left their range to their cause, in a sentence.

One fault moves many figures: zeros lower the median, and are a sudden common value as well. Each
column gets the first of `_EXPLANATIONS` that fits, and the rest count as its symptoms.
"""

import math
import re
from collections.abc import Callable, Mapping

import numpy as np

from bp_dask.history import profile as layout
from bp_dask.history.judge.cause import Cause, like, typical
from bp_dask.history.judge.figures import FENCES, Figures
from bp_dask.history.judge.phrases import against, day, last_nights, number, percent, span, times
from bp_dask.history.judge.ranges import Departure, median, medians
from bp_dask.history.profile import DATE, LEVELS, NUMBER, TEXT, Field
from bp_dask.wording import quoted

_SHAPES = {
    "numeric": "are numbers",
    "markup": "hold markup or escapes",
    "padded": "have spaces around them",
    "upper": "are in capitals",
    "lower_case": "are in lower case",
    "not_upper": "are not in capitals",
    "not_lower_case": "are not in lower case",
    "digits": "hold digits",
    "no_digits": "hold no digit",
    "spaced": "hold spaces",
    "not_spaced": "hold no space",
    "foreign": "hold characters outside ASCII",
    "not_foreign": "hold only ASCII characters",
    "fraction": "are not whole numbers",
    "whole": "are whole numbers",
}
_DIRT = ("blank", "placeholder", "words", "broken", "markup", "unseen", "new_shape")
_SENTINEL = re.compile(r"-?9{2,}(\.9+)?|-1|-?(32767|32768|65535|2147483647|2147483648)")


class _Column:
    """One column's departures, and the words for them."""

    def __init__(self, figures: Figures, column: int, departures: dict[str, Departure]) -> None:
        self.figures, self.column, self.departures = figures, column, departures
        self.tonight = figures.all[-1, column]
        self.kind = int(figures.kind[column])

    def first(self, *names: str) -> str | None:
        return next((name for name in names if name in self.departures), None)

    def share(self, kind: str, name: str, words: str, after: str = "") -> Cause:
        found = self.departures[name]
        sentence = f"{percent(found.value)} of values {words}, {against(found, percent)}{after}"
        # These are counted by quantiles, and so rounded down.
        sentence = f"at least {sentence}" if name in (*FENCES, "tiny") else sentence
        figure = f"share of values that {words}"
        return Cause(kind, self.column, sentence, figure, found, found.value)

    def value(self, rank: int) -> str | None:
        """One of tonight's commonest values, as it stands in a message."""
        if self.kind == NUMBER:
            return f"{self.tonight[layout.TOP][rank]:.7g}"
        values = self.figures.examples.get(self.column, {}).get("values", [])
        return quoted(values[rank]) if rank < len(values) else None

    def sudden(self) -> tuple[str | None, float]:
        cells = self.tonight[Field.FOUND] + self.tonight[Field.PLACEHOLDER]
        rank = self.figures.sudden[self.column]
        count = self.tonight[layout.TOP_COUNT][rank] if self.tonight[Field.SUDDEN] else 0
        return self.value(rank), count / max(cells, 1)


def _missing(c: _Column) -> Cause | None:
    if name := c.first("placeholder", "blank"):
        word, share = c.sudden()
        same = word and math.isclose(share, c.departures[name].value, rel_tol=0.3)
        example = f" such as {word}" if same else " such as N/A"
        cause = (
            c.share("blanks", name, "are blank")
            if name == "blank"
            else c.share("placeholders", name, f"are placeholders{example}")
        )
        cause.likeness = cause.share
        return cause
    return None


def _broken(c: _Column) -> Cause | None:
    if not c.first("broken"):
        return None
    cause = c.share("broken_characters", "broken", "hold broken characters", ": a wrong encoding?")
    cause.likeness = 1.0
    return cause


def _words(c: _Column) -> Cause | None:
    if not c.first("words"):
        return None
    example = like(c.figures, c.column, None)
    if c.kind == DATE:
        return c.share("wrong_dates", "words", f"are not dates as the others are written{example}")
    return c.share("column_type", "words", f"are not numbers{example}")


def _stuck(c: _Column) -> Cause | None:
    top = c.tonight[layout.TOP_COUNT.start] / max(c.tonight[Field.FOUND], 1)
    tops = c.figures.all[:, c.column]
    values = tops[:, layout.TOP_COUNT.start] / (tops[:, Field.FOUND] + tops[:, Field.PLACEHOLDER])
    normal = c.figures.alike[:, c.column]
    if top < 0.95 or not c.departures or not normal.any() or median(values[:-1][normal]) > 0.95:
        return None
    if c.kind == NUMBER and not c.tonight[layout.TOP.start] and c.first("zero"):
        return None
    strength = max(each.strength for each in c.departures.values())
    found = Departure(values, normal, strength)
    words = f"{percent(found.value)} of values are {c.value(0) or 'the same'}"
    usual = (
        f"the commonest value had {span(found.usual, percent)} on {last_nights(len(found.usual))}"
    )
    sentence = f"is stuck: {words}, and {usual}"
    return Cause("stuck", c.column, sentence, "share of the commonest value", found)


def _zeros(c: _Column) -> Cause | None:
    if not c.first("zero"):
        return None
    cause = c.share("zeros", "zero", "are 0")
    cause.likeness = cause.share
    return cause


def _sentinel(c: _Column) -> Cause | None:
    far = c.first("highest", "lowest", "higher", "lower", "high", "low", "negative", "positive")
    if c.kind != NUMBER or not (name := far or c.first("sudden")):
        return None
    found, (value, share) = c.departures[name], c.sudden()
    if far and share < 0.7 * found.value:
        # It need not be among the commonest values to fill one end of the column.
        ordered = c.tonight[layout.QUANTILES][:: 1 if far.startswith(("low", "neg")) else -1]
        value, share = f"{ordered[0]:.7g}", LEVELS[(ordered == ordered[0]).sum() - 1]
        share = found.value * (share > 0.5 * found.value)
    usual = c.figures.all[:-1, c.column][c.figures.alike[:, c.column]]
    # Where most rows agree, a tenth of them in another unit agree too.
    varied = median(usual[:, layout.TOP_COUNT.start] / usual[:, Field.FOUND]) < 0.5
    alone = share >= 0.7 * found.value and share * c.tonight[Field.FOUND] > 2
    if not alone or not (_SENTINEL.fullmatch(value or "") or (varied and far and share < 0.9)):
        return None
    cause = c.share("placeholders", name, f"are {value}")
    amount = percent(share) if share == c.sudden()[1] else f"at least {percent(share)}"
    cause.sentence = f"{amount} of values are {value}, which is seldom seen: a placeholder?"
    cause.likeness = cause.share = share
    return cause


def _unit(c: _Column) -> Cause | None:
    if not c.first("size"):
        return None
    size, figures = c.departures["size"], c.figures
    factor = math.exp(size.value - median(size.usual))
    spreads = figures.all[:-1, c.column, Field.SIZE_SD][size.normal]
    # In another unit the values lie as close together as before. In two units they do not.
    if c.tonight[Field.SIZE_SD] ** 2 > spreads.max() ** 2 + 0.1 + 0.1 * math.log(factor) ** 2:
        return None
    figure, found = typical(figures, c.column)
    words = f"the {figure} is {number(found.value)}, and was {span(found.usual, number)}"
    sentence = f"{words} on {last_nights(len(found.usual))}: about {times(factor)} as large"
    found = found._replace(strength=size.strength)
    return Cause("unit", c.column, sentence, figure, found, likeness=factor)


def _sign(c: _Column) -> Cause | None:
    name = c.first("negative", "positive")
    return c.share("sign", name, f"are {name}") if name else None


def _far(c: _Column) -> Cause | None:
    names = [name for name in (*FENCES, "tiny") if name in c.departures]
    if not names:
        return None
    # The widest fence that still holds most of what is wrong.
    most = max(c.departures[name].value for name in names)
    name = [name for name in names if c.departures[name].value >= 0.6 * most][-1]
    fence, found = c.figures.fence(c.column, name), c.departures[name]
    above = FENCES.get(name, 0) > 0
    level = 1 - found.value / 2 if above else found.value / 2
    there = c.tonight[layout.QUANTILES][np.abs(LEVELS - level).argmin()]
    if c.kind == DATE:
        words = f"lie {'after' if above else 'before'} {day(fence)}"
        return c.share("wrong_dates", name, words, f": around {day(there)}")
    words = f"are {'above' if above else 'below'} {number(fence)}"
    usual = c.figures.all[:-1, c.column, Field.SIZE][found.normal]
    factor = abs(float(there)) / math.exp(medians(usual))
    if 0 < factor < 1 / 20 or factor > 20:
        after = f": around {number(there)}, or {times(factor)} the usual size"
        cause = c.share("unit", name, words, after)
    else:
        cause = c.share("far_values", name, words, f": around {number(there)}")
    cause.likeness = cause.share
    return cause


def _dates(c: _Column) -> Cause | None:
    if not (name := c.first("date", "newest")):
        return None
    found = c.departures[name]
    place = layout.MEDIAN if name == "date" else layout.QUANTILES.stop - 1
    found = found._replace(values=c.figures.all[:, c.column, place].astype(float))
    if name == "date":
        sentence = f"the median is {day(found.value)}, and was {day(found.usual[-1])} last time"
        return Cause("wrong_dates", c.column, sentence, "median date", found, likeness=1.0)
    sentence = f"ends on {day(found.value)}, no later than last time: old data?"
    return Cause("wrong_dates", c.column, sentence, "newest date", found, likeness=1.0)


def _shift(c: _Column) -> Cause | None:
    if not (name := c.first("median", "size")):
        return None
    figure, found = typical(c.figures, c.column, name == "median")
    found = found._replace(strength=c.departures[name].strength)
    words = f"the {figure} is {number(found.value)}, and was {span(found.usual, number)}"
    return Cause("shift", c.column, f"{words} on {last_nights(len(found.usual))}", figure, found)


def _levels(c: _Column) -> Cause | None:
    gone = c.first(*(f"without {rank}" for rank in range(4)))
    name = c.first("unseen", "sudden") if c.kind == TEXT else None
    if not gone and not name:
        return None
    lost = "a usual value"
    if gone:
        code = int(c.figures.last_normal[c.column, layout.TOP][int(gone[-1])])
        text = c.figures.past.texts.get(c.figures.past.keys[c.column], {}).get(str(code))
        lost = quoted(text) if text else lost
    if name is None:
        found = c.departures[gone or ""]
        found = found._replace(values=1 - found.values)
        usual = f"{span(found.usual, percent)} of rows on {last_nights(len(found.usual))}"
        sentence = f"{lost} is gone, and had {usual}"
        figure = f"share of {lost}"
        return Cause("vanished_level", c.column, sentence, figure, found, median(found.usual))
    value, share = c.sudden()
    one = value and share > 0.6 * c.departures[name].value
    # Many new values in a new form have the form for their cause.
    if not one and c.first("new_shape", "length", *_SHAPES):
        return None
    after = f"; {lost} is gone" if gone else ""
    if name == "sudden" and value:
        cause = c.share("new_level", name, f"are {value}")
        cause.sentence = f"{percent(share)} of values are {value}, which is seldom seen{after}"
        return cause
    unseen = c.figures.unseen[c.column][: layout.TOPS]
    example = c.value(int(unseen.argmax())) if unseen.any() else None
    cause = c.share("new_level", name, "were not seen before", after)
    if example:
        cause.sentence = cause.sentence.replace("before", f"before, such as {example}", 1)
    return cause


def _shape(c: _Column) -> Cause | None:
    names = [name for name in ("new_shape", *_SHAPES) if name in c.departures]
    if c.first("length"):
        found = c.departures["length"]
        found = found._replace(values=np.exp(found.values))
        usual = f"{span(found.usual, number)} on {last_nights(len(found.usual))}"
        sentence = f"values are typically {number(found.value)} characters long, and were {usual}"
        return Cause("shape", c.column, sentence, "typical length", found)
    if not names:
        return None
    name = max(names, key=lambda name: c.departures[name].value - c.departures[name].usual.max())
    if name != "new_shape":
        return c.share("shape", name, _SHAPES[name])
    cause = c.share("shape", name, f"have a new shape{like(c.figures, c.column, None)}")
    cause.likeness = cause.share if c.kind == DATE else None
    return cause


def _repeats(c: _Column) -> Cause | None:
    if c.first("copies"):
        return c.share("repeated_values", "copies", "repeat another row's")
    if c.first("varied"):
        return c.share("far_values", "varied", f"differ from {c.value(0)}")
    if name := c.first("sudden"):
        value, share = c.sudden()
        cause = c.share("stuck", name, f"are {value}")
        cause.sentence = f"{percent(share)} of values are {value}, which is seldom seen"
        return cause
    if c.first("commonest"):
        return c.share(
            "stuck", "commonest", "are the commonest one", f": {c.value(0) or 'the same'}"
        )
    return None


_EXPLANATIONS: tuple[Callable[[_Column], Cause | None], ...] = (
    *(_missing, _broken, _words, _stuck, _zeros, _unit, _sentinel, _sign, _far, _dates, _shift),
    *(_levels, _shape, _repeats),
)


def convincing(departures: Mapping[int, Mapping[str, Departure]]) -> set[int]:
    """The columns with more than a near miss, or with near misses that are too many together.

    A small delivery that is dirty has a few wrong cells of each sort. Each sort counts once, since
    one odd row can show the same in all its columns.
    """
    found = {i for i, own in departures.items() if any(d.strength > 1 for d in own.values())}
    dirt = [
        max(((own[name].strength, i) for i, own in departures.items() if name in own), default=None)
        for name in _DIRT
    ]
    # A placeholder is often a value that was not seen before, too.
    strongest = {column: strength for strength, column in sorted(filter(None, dirt))}
    if not found and sum(strongest.values()) > 1.2:
        return set(strongest)
    return found


def explain(figures: Figures, column: int, departures: dict[str, Departure]) -> Cause | None:
    """The cause behind a column's departures."""
    least = min(max(each.strength for each in departures.values()) / 2, 1)
    described = _Column(
        figures, column, {n: d for n, d in departures.items() if d.strength >= least}
    )
    return next(filter(None, (explanation(described) for explanation in _EXPLANATIONS)), None)
