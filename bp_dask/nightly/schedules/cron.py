"""A line in the user's crontab."""

import os
import shlex
from pathlib import Path

from bp_dask.errors import UsageError
from bp_dask.nightly.schedules.entry import Entry, call
from bp_dask.nightly.state import job_name, state_folder

_LONGEST_COMMAND = 998  # bytes; some crons cut a longer one short without a word


def render(entry: Entry) -> str:
    """The line. Output goes to a log, since cron would otherwise mail it every night."""
    folder = state_folder(entry.path)
    command = (
        f"mkdir -p {_quote(str(folder))} && (date; {' '.join(map(_quote, entry.command))}) "
        f">> {_quote(str(folder / 'cron.log'))} 2>&1 {_marker(entry.path)}"
    )
    if len(os.fsencode(command)) > _LONGEST_COMMAND:
        raise UsageError(
            f"{entry.path}: the command is longer than the {_LONGEST_COMMAND} bytes that cron "
            "takes. Move the job to a shorter path, or use --format systemd."
        )
    return f"{entry.cron_time} {command}\n"


def install(entry: Entry) -> str:
    """Put the line in the crontab, in place of any earlier one for this job file."""
    _replace(entry.path, render(entry))
    return f"Installed in your crontab. Runs log to {state_folder(entry.path) / 'cron.log'}"


def remove(path: Path) -> bool:
    """Take the job's line out of the crontab, and say whether there was one."""
    return _replace(path, "")


def _replace(path: Path, line: str) -> bool:
    # Any other failure to list must stop us, or we would overwrite the user's entries.
    listing = call("crontab", "-l", harmless="no crontab for")
    lines = listing.removesuffix("\n").split("\n") if listing else []
    others = [old for old in lines if not old.rstrip().endswith(_marker(path))]
    found = len(others) < len(lines)
    if line or found:
        call("crontab", "-", stdin="".join(f"{old}\n" for old in others) + line)
    return found


def _marker(path: Path) -> str:
    return f"# {job_name(path)}"


def _quote(word: str) -> str:
    # Cron reads % as a line break. Crons differ on a backslash before another one or before
    # a %, so an empty pair of quotes follows each.
    return shlex.quote(word).replace("\\", "\\''").replace("%", "\\%")
