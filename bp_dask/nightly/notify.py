"""Send findings through apprise: each once to each receiver, however many runs that takes."""

import datetime as dt
import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from bp_dask.errors import RunError
from bp_dask.nightly.alerts import Finding
from bp_dask.nightly.state import digest, locked, state_folder
from bp_dask.store.files import Folder
from bp_dask.store.wording import clipped, counted

_MOST_LINES = 20
_LONGEST_LINE = 400
_OUTBOX = "alerts.json"


@dataclass
class _Letter:
    """A finding in the outbox. `delivered` holds digests of receivers, never their URLs."""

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


def notify(
    path: Path, receivers: Sequence[str], findings: Sequence[Finding], footer: str, *, scanned: bool
) -> Delivery:
    """Send what each receiver has not had yet.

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
            lines = [
                one.message if key in current else f"[{one.found}] {one.message}"
                for key, one in due.items()
            ]
            if due and not _send(url, path, lines, footer):
                problems.append(
                    f"Could not notify receiver {number} ({url.partition('://')[0]}://). Check "
                    "its URL and that it is up. The next run tries again."
                )
                continue
            sent.update(due)
            for letter in due.values():
                letter.delivered.append(digest(url))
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


def _with_findings(earlier: dict[str, _Letter], findings: Sequence[Finding]) -> dict[str, _Letter]:
    """The outbox with these findings at its head."""
    now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%d %H:%M UTC")
    outbox = {
        one.key: _Letter(one.message, now, earlier[one.key].delivered if one.key in earlier else [])
        for one in findings
    }
    return outbox | {key: letter for key, letter in earlier.items() if key not in outbox}


def _send(url: str, path: Path, lines: list[str], footer: str) -> bool:
    import apprise

    shown = [f"- {clipped(line, _LONGEST_LINE)}" for line in lines[:_MOST_LINES]]
    if len(lines) > _MOST_LINES:
        shown.append(f"- and {len(lines) - _MOST_LINES:,} more")
    with _apprise_silenced():
        # Not as a string, which apprise would split into several URLs.
        return bool(
            apprise.Apprise([url]).notify(
                title=f"bp-dask {path.name}: {counted(len(lines), 'alert')}",
                body="\n".join([*shown, "", footer]),
                notify_type=apprise.NotifyType.WARNING,
                # Makes apprise escape names and cells for receivers that render markup.
                body_format=apprise.NotifyFormat.TEXT,
            )
        )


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
