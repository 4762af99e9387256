"""Glob patterns, matched name by name so that a walk can leave out folders that cannot match."""

import fnmatch
import re
from collections.abc import Sequence

_WILDCARD = re.compile(r"[*?]|\[.+\]")
_EXTENSION = re.compile(r"(?:\.\w+)+$")

# How many of a pattern's names a path has used up; "**" makes for several possibilities.
State = frozenset[int]


def has_wildcard(text: str) -> bool:
    return _WILDCARD.search(text) is not None


class Pattern:
    """The names of a glob below its fixed folder. A folder that matches matches with all it holds.

    Without any names it matches everything.
    """

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.names = tuple(names)
        extension = _EXTENSION.search(names[-1]) if names else None
        self.extension = extension[0].lower() if extension else ""
        self._tests = [re.compile(fnmatch.translate(name)).match for name in names]
        self.start = self._skipping({0})

    def step(self, state: State, name: str) -> State:
        """Return the state one name further down. It is empty when nothing there can match."""
        if self.matched(state):
            return state
        reached = set()
        for position in state:
            if self.names[position] == "**":
                reached.add(position)
            elif self._fits(position, name):
                reached.add(position + 1)
        return self._skipping(reached)

    def matched(self, state: State) -> bool:
        return len(self.names) in state

    def is_open(self, state: State) -> bool:
        """Whether something may match at any depth from here."""
        return self.matched(state) or any(self.names[position] == "**" for position in state)

    def asks_for(self, state: State, name: str) -> bool:
        """Whether the pattern spells out the start of a name that would else be passed over."""
        names = (self.names[position] for position in state if position < len(self.names))
        return any(each[0] == name[0] for each in names)

    def _fits(self, position: int, name: str) -> bool:
        wanted = self.names[position]
        # Brackets are common in real names, so they also stand for themselves.
        if name == wanted or self._tests[position](name):
            return True
        if "[" in wanted and fnmatch.fnmatchcase(name, wanted.replace("[", "[[]")):
            return True
        size = len(self.extension)
        if size and position == len(self.names) - 1 and name[-size:].lower() == self.extension:
            return bool(self._tests[position](name[:-size] + wanted[-size:]))
        return False

    def _skipping(self, positions: set[int]) -> State:
        for position, name in enumerate(self.names):
            if name == "**" and position in positions:
                positions.add(position + 1)
        return frozenset(positions)
