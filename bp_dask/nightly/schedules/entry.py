"""What every scheduler needs to know about a job."""

import os
import subprocess
import sys
import zoneinfo
from dataclasses import dataclass
from pathlib import Path

from bp_dask.errors import RunError, UsageError


@dataclass(frozen=True)
class Entry:
    """One job file and when to run it. `days` are such as "mon"; none means every day.

    A run ends itself at its deadline. After `limit` seconds the scheduler ends one that could not.
    """

    path: Path
    hour: int
    minute: int
    days: tuple[str, ...]
    timezone: str
    image: str | None = None
    claim: str | None = None
    limit: int = 24 * 3600

    def __post_init__(self) -> None:
        for word in self.command:
            if any(ord(character) < 32 for character in word):
                raise UsageError(
                    f"{word!r} holds a line break or another control character, which no "
                    "scheduler takes. Rename it."
                )

    @property
    def command(self) -> list[str]:
        """The command in absolute paths, so that it needs no PATH and no activated environment."""
        # -P keeps files in the scheduler's working folder from shadowing modules.
        command = [sys.executable, "-P", "-m", "bp_dask", "run", str(self.path)]
        if state := os.environ.get("XDG_STATE_HOME"):
            # Runs by hand and by schedule must share one lock and one record of alerts.
            return ["/usr/bin/env", f"XDG_STATE_HOME={Path(state).absolute()}", *command]
        return command

    @property
    def cron_time(self) -> str:
        """The five time fields of a crontab line."""
        week = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"]
        days = ",".join(str(number) for number, day in enumerate(week) if day in self.days)
        return f"{self.minute} {self.hour} * * {days or '*'}"


def machine_timezone() -> str:
    """The name of the system's time zone, or UTC where it has none."""
    name = os.path.realpath("/etc/localtime").partition("zoneinfo/")[2]
    return name if name in zoneinfo.available_timezones() else "UTC"


def call(*command: str, stdin: str = "", harmless: str | None = None) -> str:
    """Run a scheduler's own tool and return its output. A `harmless` complaint is no error."""
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(stdin),
            capture_output=True,
            timeout=60,
            env={**os.environ, "LC_ALL": "C"},
        )
    except FileNotFoundError:
        raise RunError(
            f"`{command[0]}` is not installed here. Install it, or choose another --format."
        ) from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"`{' '.join(command)}` failed: {error}") from None
    complaint = os.fsdecode(done.stderr).strip()
    if done.returncode and not (harmless and harmless in complaint):
        raise RunError(f"`{' '.join(command)}` failed: {complaint}")
    return os.fsdecode(done.stdout)
