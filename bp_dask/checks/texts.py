"""What a column's texts are usually like, and which of them are of another kind."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from bp_dask.checks import kernels
from bp_dask.checks.kernels import AFFIX, CAPITAL, CLASSES, DIGIT, LETTER
from bp_dask.checks.views import View, places, traits_of

# What is written for want of a value, besides what readers take for blank. All in lower case.
PLACEHOLDERS = frozenset(
    {"none", "nil", "missing", "empty", "blank", "unknown", "undefined", "tbd"}
    | {"-", "--", "---", "–", "—", ".", "..", "...", "??", "???", "xxx", "xxxx", "n.a", "n/d"}
    | {"not available", "not applicable", "not specified", "no data", "error", "[]", "{}", "{null}"}
    | {"-1", "-99", "-999", "-9999", "[object object]"}
)
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# A shape is the rule if this share of the cells has it, or one of a few others.
_REGULAR = 0.95
_USUAL = 0.04
# A shape that fewer distinct texts have is a coincidence.
_WITNESSES = 8
# A spelling is rare beside one that is this many times as frequent.
_DOMINANCE = 6
_DWARFING = 40
# So many different slips of one text are no coincidence, however short it is.
_FAMILY, _MAX_DWARFED = 3, 100
_PERHAPS, _SURELY = 1, 2
_MAX_COMMON = 2000
_MAX_SINGLES = 1000
_MAX_LENGTH = 80
_WORD = re.compile(r"[^\W_]+")
_SEPARATORS = re.compile(r"(?<!\d)[\s.,_'’]|[\s.,_'’](?!\d)|(?<=\D)-(?=.)|[\u0300-\u036f]")


@dataclass(frozen=True, eq=False)
class Habits:
    """The habits of one column in a sample.

    Among numbers `trait` is the affix, a unit for one, and `common` has the words that often stand
    for a number. Among texts `trait` is the finest shape in which they are regular, or -1.
    """

    column: int
    trait: int
    usual: np.ndarray  # The trait's usual values, sorted.
    example: str
    common: list[str]  # The frequent texts, most frequent first, if spelling is checked.
    counts: np.ndarray  # Of those.
    repeated: list[tuple[str, int]]  # The other texts that were near misses in several rows.
    closed: bool  # Whether other rare texts are so few that a near miss is no coincidence.
    dense: bool  # Whether the frequent texts are near misses of each other, as codes are.
    mistyped: Sequence[str] = ()  # Frequent texts with several far rarer near misses.

    @classmethod
    def fit(cls, column: int, view: View) -> Self:
        """Learn from a sample's view, which has texts."""
        counts, traits = view.counts[:-1], view.traits[:, :-1]
        order = np.lexsort((traits[kernels.EXACT], -counts))
        if not view.is_text:
            unread = _unread(view)[:-1]
            usual = _affixes(traits, counts * ~unread)
            fitting = order[(places(usual, traits[AFFIX, order]) >= 0) & ~unread[order]]
            words = order[unread[order] & (counts[order] >= max(_USUAL * len(view), _DOMINANCE))]
            texts = "".join(_texts(view, fitting[:1])), _texts(view, words)
            return cls(column, AFFIX, usual, *texts, counts[words], [], True, False)
        trait, usual = _shape(traits, counts)
        example = "".join(_texts(view, order[places(usual, traits[trait, order]) >= 0][:1]))
        repeats = np.count_nonzero(counts == 1) <= min(_MAX_SINGLES, counts.sum() / 2)
        frequent = order[counts[order] >= _DOMINANCE][: _MAX_COMMON * repeats]
        common = _texts(view, frequent)
        habits = cls(column, trait, usual, example, common, counts[frequent], [], True, False)
        if not common:
            return habits
        shared = {i for near in habits._neighbours.values() if len(near) > 1 for i in near}
        peers = counts[frequent[sorted(shared)]] * _DOMINANCE >= counts[frequent].mean()
        neighbours = habits._neighbours
        dwarfed = order[counts[order] * _DWARFING <= counts[order[0]]][:_MAX_DWARFED]
        families = Counter(
            common[place]
            for text, count in zip(_texts(view, dwarfed), counts[dwarfed].tolist(), strict=True)
            for place in habits._near(text)
            if habits.counts[place] >= _DWARFING * count
        )
        mistyped = sorted(text for text, size in families.items() if size >= _FAMILY)
        dense = bool(peers.sum() > max(len(common) / 4, 3))
        habits = replace(habits, dense=dense, mistyped=mistyped)
        vars(habits)["_neighbours"] = neighbours
        seldom = order[(counts[order] < _DOMINANCE) & (counts[order] > 0)]
        rare = zip(_texts(view, seldom), counts[seldom].tolist(), strict=True)
        misses = [(text, count) for text, count in rare if habits.meant(text)[0]]
        strangers = np.count_nonzero(counts[seldom] <= 2) - sum(count <= 2 for _, count in misses)
        closed = bool(strangers <= max(2, len(common) / 10))
        habits = replace(habits, closed=closed, repeated=[each for each in misses if each[1] > 1])
        vars(habits)["_neighbours"] = neighbours
        return habits

    @classmethod
    def plain(cls, column: int) -> Self:
        """The habits of a column of bare numbers."""
        return cls(column, AFFIX, np.zeros(1, np.uint64), "", [], np.zeros(0), [], True, False)

    def kinds(self, view: View) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each kind that some of the view's texts have, and a mask over its codes."""
        traits = view.traits
        present = np.arange(traits.shape[1]) < len(view.texts)
        odd = present & (places(self.usual, traits[self.trait]) < 0)
        if not view.is_text:
            words = places(self._settled, traits[kernels.EXACT]) >= 0 if self.common else ~present
            yield "stray", (odd | _unread(view)) & present & ~words
            return
        yield "blank", ~present
        yield "garbled", traits[kernels.GARBLED] > 0
        yield "placeholder", (stands_in := places(_placeholders(), traits[kernels.LOWER]) >= 0)
        if (traits[CLASSES] == DIGIT + CAPITAL + LETTER).any():
            yield "redated", places(_sheet_dates(), traits[kernels.EXACT]) >= 0
        if self.trait >= 0:
            lower = (traits[CLASSES] & np.uint64(LETTER) > 0) & (self.trait == CLASSES)
            yield "shape", odd & ~stands_in & ~lower
            if self.trait == CLASSES:
                yield "case", odd & ~stands_in & lower
        if self.common:
            doubtful = np.flatnonzero(present & (places(self._settled, traits[kernels.EXACT]) < 0))
            slips = np.zeros(len(present), int)
            slips[doubtful] = [self.meant(text)[1] for text in _texts(view, doubtful)]
            yield "spelling", slips == _SURELY
            yield "lookalike", slips == _PERHAPS

    def meant(self, text: str) -> tuple[str, int]:
        """Return the far more frequent text that this one is a slip of, and how surely; or ""."""
        if len(text) > _MAX_LENGTH:
            return "", 0
        folded, count = _folded(text), self._counts.get(text, 1)
        for place in sorted(self._near(text)):
            ratio, other = self.counts[place] / count, self.common[place]
            if ratio >= _DOMINANCE and (slip := self._slip(text, other, count, ratio)):
                return other, slip
        if len(folded) > 1 and text.endswith("."):
            longer = (i for i, other in enumerate(self._folds) if other.startswith(folded))
            if (place := next(longer, -1)) >= 0 and self.counts[place] >= _DOMINANCE * count:
                return self.common[place], _SURELY
        return "", 0

    def _near(self, text: str) -> set[int]:
        variants = _variants(_folded(text)) if len(text) <= _MAX_LENGTH else ()
        return {place for each in variants for place in self._neighbours.get(each, ())}

    def _slip(self, text: str, other: str, count: int, ratio: float) -> int:
        a, b, dwarfed = _folded(text), _folded(other), count == 1 or ratio >= _DWARFING
        if a == b:
            return _SURELY * (len(a) > 1 or dwarfed)
        size = min(len(a), len(b))
        start = next((i for i in range(size) if a[i] != b[i]), size)
        end = next((i for i in range(size - start) if a[-1 - i] != b[-1 - i]), size - start)
        written, meant = a[start : len(a) - end], b[start : len(b) - end]
        if max(len(written), len(meant)) > 1 and (len(written) > 2 or written != meant[::-1]):
            return 0
        # A word with another letter is seldom another word; a code or a number is another one.
        numeric, replaced = (written + meant).isdigit(), bool(written and meant)
        orderly = self.closed and not self.dense
        if orderly and ratio >= _DWARFING and not numeric and size > 2 and other in self.mistyped:
            return _SURELY
        changed = set(_WORD.findall(other.casefold())) - set(_WORD.findall(text.casefold()))
        words = [each for each in changed if each.isalpha() and each.upper() not in other]
        word = max(map(len, words), default=0) * (not numeric)
        if word >= (7 if self.dense else 5):
            rhymes = replaced and not start and count > 1  # As Holly does with Dolly.
            if word >= 8 or (dwarfed and not rhymes):
                return _SURELY
            return _PERHAPS * (count < _DOMINANCE and not rhymes)
        if not self.closed or (replaced and (self.dense or size < 2 or numeric)):
            return 0
        if word > 2 and other[1:].islower() and not self.dense and dwarfed:
            return _SURELY if count < _DOMINANCE else _PERHAPS
        if count == 1 and not numeric and not self.dense:
            return _SURELY
        return _PERHAPS * (count < (3 if numeric or (replaced and size < 8) else _DOMINANCE))

    @cached_property
    def _folds(self) -> list[str]:
        return [_folded(text[: 2 * _MAX_LENGTH]) for text in self.common]

    @cached_property
    def _counts(self) -> dict[str, int]:
        return dict(zip(self.common, self.counts.tolist(), strict=True)) | dict(self.repeated)

    @cached_property
    def _settled(self) -> np.ndarray:
        """The ids of the texts that are too frequent to be a slip of any other."""
        import pyarrow as pa

        frequent = np.count_nonzero(
            (self.counts * _DOMINANCE > self.counts[0]) | (self.trait == AFFIX)
        )
        return np.sort(traits_of(pa.array(self.common[:frequent]))[kernels.EXACT, :-1])

    @cached_property
    def _neighbours(self) -> dict[str, list[int]]:
        """Texts that are one edit apart share a variant with a character left out."""
        found: dict[str, list[int]] = {}
        for place, text in enumerate(self._folds):
            for variant in _variants(text) if len(text) <= _MAX_LENGTH else ():
                found.setdefault(variant, []).append(place)
        return found


def _texts(view: View, codes: np.ndarray) -> list[str]:
    return view.texts.take(codes).to_pylist() if len(codes) else []


def _unread(view: View) -> np.ndarray:
    """For each code, whether it gave no number."""
    return np.bincount(view.codes[np.isnan(view.numbers)], minlength=len(view.texts) + 1) > 0


def _affixes(traits: np.ndarray, counts: np.ndarray) -> np.ndarray:
    affixes, codes = np.unique(traits[AFFIX], return_inverse=True)
    rows = np.bincount(codes, counts)
    usual = affixes[rows >= max(_USUAL * counts.sum(), min(0.1 * counts.sum(), _DOMINANCE), 1)]
    return np.union1d(usual, np.zeros(1, np.uint64))  # A bare number is never odd.


def _shape(traits: np.ndarray, counts: np.ndarray) -> tuple[int, np.ndarray]:
    total, classes = counts.sum(), traits[CLASSES]
    coded = counts[classes & np.uint64(DIGIT) > 0].sum() >= 0.8 * total
    # Counters grow longer, and names have any punctuation: only codes are held to their runs.
    choices = [(kernels.PATTERN, 1), (kernels.LAYOUT, 1), (kernels.RUNS, 4 * coded), (CLASSES, 3)]
    for trait, most in choices:
        shapes, codes, witnesses = np.unique(traits[trait], return_inverse=True, return_counts=True)
        rows = np.bincount(codes, counts)
        usual = (rows >= _USUAL * total) & ((witnesses >= _WITNESSES) | (trait == CLASSES))
        if 0 < usual.sum() <= most and rows[usual].sum() >= min(_REGULAR * total, total - 1):
            if trait != CLASSES:
                return trait, shapes[usual]
            # Any name may hold a digit or be an acronym. What is odd is to have no letter at all,
            # or no capital where all others have one.
            witnessed = witnesses[usual].sum() >= _WITNESSES
            always = np.bitwise_and.reduce(shapes[usual]) & np.uint64(CAPITAL * witnessed)
            every = np.arange(2 * LETTER, dtype=np.uint64)
            lettered = every & (always or np.uint64(CAPITAL | LETTER)) > 0
            if shapes[usual].min() > DIGIT:
                return trait, every[lettered]
    return -1, np.empty(0, np.uint64)


@cache
def _placeholders() -> np.ndarray:
    import pyarrow as pa

    return np.sort(traits_of(pa.array(list(PLACEHOLDERS)))[kernels.LOWER, :-1])


@cache
def _sheet_dates() -> np.ndarray:
    """What a spreadsheet makes of pages 1-9, or of the gene SEPT2."""
    import pyarrow as pa

    texts = [f"{month}-{year:02}" for month in _MONTHS for year in range(100)]
    texts += [f"{day:0{n}}-{month}" for month in _MONTHS for day in range(1, 32) for n in (1, 2)]
    return np.sort(traits_of(pa.array(texts))[kernels.EXACT, :-1])


def _folded(text: str) -> str:
    """Without case, accents and separators."""
    return _SEPARATORS.sub("", unicodedata.normalize("NFKD", text).casefold()) or text


def _variants(text: str) -> set[str]:
    return {text[:place] + text[place + 1 :] for place in range(len(text) + 1)}
