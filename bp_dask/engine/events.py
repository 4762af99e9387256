"""What a run tells its listener while it goes on. Every text is plain, never markup."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from bp_dask.wording import COMPILING


@dataclass(frozen=True)
class Planned:
    """The work is known: `count` items whose weights add up to `work`."""

    count: int
    work: float
    reused: int = 0
    noun: str = "dataset"
    verb: str = "compute"


@dataclass(frozen=True)
class Connected:
    """A cluster is ready. `dashboard` is None when its scheduler serves none."""

    workers: int
    threads: int
    dashboard: str | None
    local: bool


@dataclass(frozen=True)
class Compiling:
    """A machine is compiling the core, as each does once."""


@dataclass(frozen=True)
class Notice:
    """Something that the user should know now, not at the end."""

    text: str


@dataclass(frozen=True)
class Advanced:
    """A long item has got `work` further, or has turned out to weigh `added` more."""

    work: float = 0.0
    added: float = 0.0


@dataclass(frozen=True)
class Finished:
    """One of the planned items is done, with the last `work` of it, or has failed."""

    name: str
    work: float
    error: str | None = None


Event = Planned | Connected | Compiling | Notice | Advanced | Finished
Listener = Callable[[Event], None]

_log = logging.getLogger("bp_dask")


def log_event(event: Event) -> None:
    """Send an event to the `bp_dask` logger; the listener when none is given."""
    match event:
        case Notice(text):
            _log.warning("%s", text)
        case Compiling():
            _log.warning(COMPILING)
        case _:
            _log.info("%s", event)
