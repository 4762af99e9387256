"""A service and a timer for the user's systemd."""

import os
from pathlib import Path

from bp_dask.errors import RunError
from bp_dask.nightly.schedules.entry import Entry, call
from bp_dask.nightly.state import job_name

# The colon turns off the expansion of $ in the command. TZ makes {date} the timer's day.
_SERVICE = """\
[Unit]
Description=Outlier scan {name}

[Service]
Type=oneshot
ExecStart=:{command}
Environment=TZ={timezone}
# While a run hangs, the timer starts no other.
TimeoutStartSec={limit}
# 4 means that the scan went well and an alert rule fired.
SuccessExitStatus=4
"""
_TIMER = """\
[Unit]
Description=Schedule of {name}

[Timer]
OnCalendar={calendar}
Persistent=true

[Install]
WantedBy=timers.target
"""


def render(entry: Entry) -> str:
    """Both units, each under a comment that gives its file name."""
    return "\n".join(f"# {name}\n{text}" for name, text in _units(entry).items())


def install(entry: Entry) -> str:
    """Write the units and start the timer."""
    name, folder = job_name(entry.path), _folder()
    # First, so that nothing is written where the user has no systemd.
    call("systemctl", "--user", "daemon-reload")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, text in _units(entry).items():
            (folder / file).write_bytes(os.fsencode(text))
    except OSError as error:
        raise RunError(f"Cannot write the units to {folder}: {error.strerror}.") from None
    call("systemctl", "--user", "daemon-reload")
    call("systemctl", "--user", "enable", "--now", f"{name}.timer")
    return (
        f"Installed {name}.timer in {folder}. Read its log with `journalctl --user -u {name}`. "
        "To have it run while you are logged out, run `loginctl enable-linger` once."
    )


def remove(path: Path) -> bool:
    """Stop the timer and delete the units, and say whether there were any."""
    timer = _folder() / f"{job_name(path)}.timer"
    if not timer.exists():
        return False
    call("systemctl", "--user", "disable", "--now", timer.name)
    timer.unlink()
    timer.with_suffix(".service").unlink(missing_ok=True)
    call("systemctl", "--user", "daemon-reload")
    return True


def _units(entry: Entry) -> dict[str, str]:
    name = job_name(entry.path)
    days = ",".join(day.title() for day in entry.days)
    calendar = f"{days} *-*-* {entry.hour:02}:{entry.minute:02}:00 {entry.timezone}".lstrip()
    command = " ".join(map(_quote, entry.command))
    return {
        f"{name}.service": _SERVICE.format(
            name=name, command=command, timezone=entry.timezone, limit=entry.limit
        ),
        f"{name}.timer": _TIMER.format(name=name, calendar=calendar),
    }


def _folder() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "systemd/user"


def _quote(word: str) -> str:
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
