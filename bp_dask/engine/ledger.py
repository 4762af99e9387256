"""Record each dataset's end in the store, and tell the listener how far the run has got."""

from collections.abc import Mapping, Sequence

from bp_dask.engine.events import Advanced, Finished, Listener, Planned
from bp_dask.engine.items import Item
from bp_dask.store.records import ResultInfo
from bp_dask.store.runs import RunWriter


class Ledger:
    """The open datasets of a run, each with its expected seconds and the fraction that is done."""

    def __init__(self, run: RunWriter, on_event: Listener) -> None:
        self._run = run
        self._tell = on_event
        self._weights: dict[str, float] = {}
        self._fractions: dict[str, float] = {}
        self.seconds = 0.0

    def open(self, items: Sequence[Item], done: Mapping[str, ResultInfo]) -> list[Item]:
        """Record the items that have failed or are `done` already, and return the others."""
        left, reused = [], 0
        for item in items:
            if item.error:
                self._run.add(item.entry(error=item.error))
            elif item.key in done:
                self._run.add(item.entry(done[item.key], reused=True))
                reused += 1
            else:
                left.append(item)
        self._weights = {item.source.name: item.seconds for item in left}
        self.seconds = sum(self._weights.values())
        self._tell(Planned(len(left), self.seconds, reused))
        return left

    def weigh(self, name: str, seconds: float) -> None:
        """Replace the guess from a file's size with an estimate from its table's shape."""
        before, fraction = self._weights[name], self._fractions.pop(name, 0.0)
        self._weights[name] = seconds
        self._tell(Advanced(-fraction * before, added=seconds - before))

    def advance(self, name: str, fraction: float) -> None:
        """Note that this fraction of a dataset is done."""
        if (step := fraction - self._fractions.get(name, 0.0)) > 0:
            self._fractions[name] = fraction
            self._tell(Advanced(step * self._weights[name]))

    def close(self, item: Item, info: ResultInfo | None = None, error: str | None = None) -> None:
        """Record a dataset as scored, or as failed."""
        name = item.source.name
        if error and not error.startswith(name):
            error = f"{name}: {error}"
        self._run.add(item.entry(info, error))
        rest = 1 - self._fractions.pop(name, 0.0)
        self._tell(Finished(name, rest * self._weights.pop(name), error))
