"""Send findings through apprise: each once to each target, however many runs that takes.

A receiver is a URL. It may have several targets, such as channels or addresses, which fail apart.
"""

import datetime as dt
import json
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bp_dask.errors import RunError
from bp_dask.nightly.alerts import Finding, one_line
from bp_dask.nightly.message import compose
from bp_dask.nightly.state import digest, locked, state_folder
from bp_dask.store.files import Folder
from bp_dask.wording import counted

_OUTBOX = "alerts.json"
_HEARTBEAT_SECONDS = 10
_HEARTBEAT_PAUSES = (0.0, 1.0, 5.0)
# Tells from the name of a target whether a message is for it.
_Choice = Callable[[str], bool]


@dataclass
class _Letter:
    """A finding in the outbox. `delivered` holds digests of receivers and targets, never URLs."""

    message: str
    found: str
    delivered: list[str]


class Delivery(NamedTuple):
    """How many findings reached a receiver in this run, and what went wrong."""

    sent: int
    problems: list[str]


def is_receiver(url: str) -> bool:
    """Tell whether apprise understands a URL. Nothing is sent."""
    import apprise

    with _apprise_silenced():
        return apprise.Apprise.instantiate(url) is not None


def hold(path: Path, findings: Sequence[Finding]) -> None:
    """Put findings in the outbox, so that the next run sends them if this one is killed."""
    file = state_folder(path) / _OUTBOX
    with locked(path, "alerts", wait=-1):
        _save(file, _with_findings(_load(file), findings))


def held(path: Path) -> list[str]:
    """The keys of the findings in the outbox, sent or not."""
    return list(_load(state_folder(path) / _OUTBOX))


def notify(
    path: Path, receivers: Sequence[str], findings: Sequence[Finding], footer: str, *, scanned: bool
) -> Delivery:
    """Send what each target has not had yet.

    `path` is the job file. Only a run that `scanned` shows that an earlier finding is over, after
    which it counts as new if it comes back.
    """
    if not receivers:
        return Delivery(0, [])
    file = state_folder(path) / _OUTBOX
    current = {finding.key for finding in findings}
    sent: set[str] = set()
    problems = []
    # Waits without end, but the holder does not: apprise gives up on a silent receiver.
    with locked(path, "alerts", wait=-1):
        outbox = _with_findings(_load(file), findings)
        # Saved first, so that a run killed while it sends loses no finding.
        _save(file, outbox)
        for number, url in enumerate(receivers, 1):
            due = {key: one for key, one in outbox.items() if digest(url) not in one.delivered}
            missed: set[str] = set()
            for keys, is_meant in _rounds(url, due):
                lines = [
                    due[key].message if key in current else f"[{due[key].found}] {due[key].message}"
                    for key in keys
                ]
                title = one_line(f"bp-dask {path.name}: {counted(len(lines), 'alert')}")
                all_reached, reached = _send(url, is_meant, title, lines, footer)
                missed.update(() if all_reached else keys)
                sent.update(keys if all_reached or reached else ())
                for key in keys:
                    due[key].delivered += reached
            for key in due.keys() - missed:
                due[key].delivered.append(digest(url))
            if missed:
                problems.append(
                    f"Could not notify receiver {number} ({url.partition('://')[0]}://), or not "
                    "all of its targets. Check its URL and that it is up. The next run tries again."
                )
            # Now, so that a run killed while the next receiver dawdles repeats nothing.
            _save(file, outbox)
        if scanned:
            everyone = set(map(digest, receivers))
            outbox = {
                key: letter
                for key, letter in outbox.items()
                if key in current or not everyone.issubset(letter.delivered)
            }
        if problem := _save(file, outbox):
            problems.append(problem)
    return Delivery(len(sent), problems)


def call_heartbeat(url: str) -> str | None:
    """Tell a dead man's switch that the job lives. Return what went wrong, without the URL."""
    import requests

    for pause in _HEARTBEAT_PAUSES:
        time.sleep(pause)
        try:
            with requests.get(url, timeout=_HEARTBEAT_SECONDS, stream=True) as reply:
                if reply.ok:
                    return None
                cause = f"HTTP {reply.status_code}"
                if reply.status_code < 500:
                    break
        except (OSError, ValueError) as error:
            cause = type(error).__name__
    return f"Could not call the heartbeat ({cause}). Check its URL and that it is up."


def _with_findings(earlier: dict[str, _Letter], findings: Sequence[Finding]) -> dict[str, _Letter]:
    """The outbox with these findings at its head."""
    now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%d %H:%M UTC")
    outbox = {
        one.key: _Letter(one.message, now, earlier[one.key].delivered if one.key in earlier else [])
        for one in findings
    }
    return outbox | {key: letter for key, letter in earlier.items() if key not in outbox}


def _rounds(url: str, due: dict[str, _Letter]) -> Iterator[tuple[Sequence[str], _Choice]]:
    """The messages for one receiver: which letters each holds, and which targets it is for."""
    served = {
        name for one in due.values() for name in one.delivered if name.startswith(digest(url))
    }
    lacking = defaultdict(set)
    for target in sorted(served):
        lacking[tuple(key for key, one in due.items() if target not in one.delivered)].add(target)
    yield from ((keys, targets.__contains__) for keys, targets in lacking.items() if keys)
    if due:
        yield list(due), lambda target: target not in served


def _send(
    url: str, is_meant: _Choice, title: str, lines: list[str], footer: str
) -> tuple[bool, list[str]]:
    """Send one message. Return whether all its targets took it, and those known to have."""
    import apprise

    with _apprise_silenced():
        service: Any = apprise.Apprise.instantiate(url)
        reached = _track(service, url, is_meant)
        title, body = compose(service, title, lines, footer)
        all_reached = apprise.Apprise([service]).notify(
            title=title,
            body=body,
            notify_type=apprise.NotifyType.WARNING,
            # Makes apprise escape names and cells for receivers that it sends markup.
            body_format=apprise.NotifyFormat.TEXT,
        )
    return bool(all_reached), reached


def _track(service: Any, url: str, is_meant: _Choice) -> list[str]:
    """Join in the record by which a service skips targets when apprise tries a message again."""
    is_delivered, mark_delivered = service.is_delivered, service.mark_delivered
    reached: list[str] = []

    def name(target: object) -> str | None:
        # A bare object is apprise's own mark for the message as a whole.
        return None if type(target) is object else f"{digest(url)}/{digest(url, target)}"

    def skips(target: object, per_message: bool = False) -> bool:
        ours = name(target)
        return bool(ours and not is_meant(ours)) or is_delivered(target, per_message)

    def notes(target: object, per_message: bool = False) -> None:
        if (ours := name(target)) and is_meant(ours):
            reached.append(ours)
        mark_delivered(target, per_message)

    service.is_delivered, service.mark_delivered = skips, notes
    return reached


@contextmanager
def _apprise_silenced() -> Iterator[None]:
    """Apprise's complaints can quote the secret parts of a URL."""
    logger = logging.getLogger("apprise")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _load(file: Path) -> dict[str, _Letter]:
    try:
        return {key: _Letter(**value) for key, value in json.loads(file.read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        # Without the record a finding is sent twice, which is better than not at all.
        return {}


def _save(file: Path, outbox: dict[str, _Letter]) -> str | None:
    try:
        letters = {key: asdict(letter) for key, letter in outbox.items()}
        Folder(file.parent).put(file.name, json.dumps(letters).encode())
    except RunError as error:
        return (
            f"{error} Alerts will be repeated, and failed ones not tried again, until "
            "XDG_STATE_HOME names a writable folder."
        )
    return None
