"""Show a run's events on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import monotonic
from typing import TYPE_CHECKING

import click

from bp_dask.cli.printing import duration, plain
from bp_dask.engine.events import (
    Advanced,
    Compiling,
    Connected,
    Event,
    Finished,
    Listener,
    Notice,
    Planned,
)
from bp_dask.wording import COMPILING, counted

if TYPE_CHECKING:
    from rich.progress import Progress

_LINE_SECONDS = 10.0


@contextmanager
def progress() -> Iterator[Listener]:
    """Yield a listener that draws the progress of one run."""
    display = _Bar() if sys.stderr.isatty() else _Lines()
    try:
        yield display.show
    finally:
        display.close()


class _Lines:
    """A line for each piece of news, and one on progress every few seconds."""

    def __init__(self) -> None:
        self._plan = Planned(0, 0.0)
        self._count = 0
        self._work = 0.0
        self._began = self._drawn = monotonic()
        self._compiling = False

    def show(self, event: Event) -> None:
        match event:
            case Planned():
                self._plan, self._count, self._work = event, 0, 0.0
                self._began = monotonic()
                self.say(_describe_plan(event))
                self.draw()
            case Connected(workers, threads, dashboard, local):
                verb = "Started a local cluster" if local else "Connected to a cluster"
                size = f"{counted(workers, 'worker')}, {counted(threads, 'thread')}"
                self.say(f"{verb}: {size}." + (f" Dashboard: {dashboard}" if dashboard else ""))
                if not self._work:
                    self._began = monotonic()
            case Compiling() if not self._compiling:
                self._compiling = True
                self.say(COMPILING)
            case Notice(text):
                self.say(text)
            case Advanced(work, added):
                self._plan = replace(self._plan, work=self._plan.work + added)
                self._work += work
                self.draw()
            case Finished(_, work):
                self._count += 1
                self._work += work
                self.draw()

    def say(self, text: str) -> None:
        click.echo(plain(text), err=True)

    def draw(self) -> None:
        if self._work and monotonic() - self._drawn >= _LINE_SECONDS:
            self._drawn = monotonic()
            self.say(self._status())

    def close(self) -> None:
        """Lines leave nothing to tidy."""

    def _status(self) -> str:
        status = f"{self._count:,} of {counted(self._plan.count, self._plan.noun)}"
        if self._work > 0 and self._count < self._plan.count:
            left = (monotonic() - self._began) * max(self._plan.work / self._work - 1, 0)
            status += f", about {duration(left)} left"
        return status


class _Bar(_Lines):
    """The same news above a bar that is redrawn in place."""

    def __init__(self) -> None:
        from rich import progress as parts
        from rich.console import Console

        super().__init__()
        self._bar: Progress = parts.Progress(
            parts.SpinnerColumn(),
            parts.BarColumn(),
            parts.TimeElapsedColumn(),
            parts.TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=5,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("Starting", total=None)
        self._bar.start()

    def say(self, text: str) -> None:
        self._bar.console.out(plain(text), highlight=False)

    def draw(self) -> None:
        self._bar.update(
            self._task,
            total=self._plan.work or None,
            completed=self._work,
            description=self._status(),
        )

    def close(self) -> None:
        self._bar.stop()


def _describe_plan(plan: Planned) -> str:
    text = f"{counted(plan.count, plan.noun)} to {plan.verb}"
    if plan.reused:
        text += f", {plan.reused:,} reused"
    return text + "."
