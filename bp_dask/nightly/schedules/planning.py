"""Turn a job file into a scheduler's entry, and foresee what would fail there."""

import datetime as dt
import os
import zoneinfo
from pathlib import Path
from typing import get_args

from pydantic import ValidationError

from bp_dask.errors import UsageError
from bp_dask.nightly.env_file import read_env_file
from bp_dask.nightly.job import Day, Job, Schedule
from bp_dask.nightly.job_file import fill_job
from bp_dask.nightly.schedules.entry import Entry, machine_timezone
from bp_dask.urls import is_url

# For a run to start, and to end itself and alert at its deadline.
_SPARE_SECONDS = 600


def entry_of(job: Job, path: Path, flags: dict[str, str | None]) -> Entry:
    """The job's [schedule], under the flags that were given."""
    given = {key: value for key, value in flags.items() if value is not None}
    try:
        when = Schedule.model_validate(job.schedule.model_dump() | given)
    except ValidationError as error:
        detail = error.errors()[0]
        problem = detail["msg"].removeprefix("Value error, ")
        raise UsageError(f"--{detail['loc'][0]}: {problem}") from None
    timezone = when.timezone or machine_timezone()
    limit = round(job.seconds_allowed) + _SPARE_SECONDS
    days = tuple(when.days)
    return Entry(path, when.at.hour, when.at.minute, days, timezone, when.image, when.claim, limit)


def check_bare_environment(job: Job, path: Path) -> None:
    """Raise UsageError if the job would not load without this shell's variables."""
    always = {name: os.environ[name] for name in ("HOME", "LOGNAME") if name in os.environ}
    try:
        fill_job(job, path, read_env_file(path, job.env_file) | always)
    except UsageError as error:
        raise UsageError(
            f"{error} A scheduled run has none of this shell's variables, only those in `env_file`."
        ) from None


def cautions(job: Job, entry: Entry, form: str) -> list[str]:
    """What will differ between a run from this shell and one by cron or systemd."""
    notes = []
    remote = any(is_url(place) or "${" in place for place in (*job.sources, job.out))
    prefixes = ("DASK_", "AWS_", "FSSPEC_") if remote else ("DASK_",)
    kept = read_env_file(entry.path, job.env_file)
    if lost := sorted(key for key in os.environ if key.startswith(prefixes) and key not in kept):
        notes.append(
            f"A scheduled run will not see {', '.join(lost)}. Put what the job needs in the file "
            "that `env_file` names."
        )
    if form == "cron" and _offsets(entry.timezone) != _offsets(machine_timezone()):
        notes.append(
            f"A crontab line has no time zone: it fires at {entry.hour:02}:{entry.minute:02} "
            f"{machine_timezone()}, this machine's zone. For {entry.timezone}, use "
            "--format systemd."
        )
    return notes


def skipped_nights(entry: Entry, form: str) -> list[str]:
    """A warning if, within a year, the start of summer time skips the entry's time."""
    zone = zoneinfo.ZoneInfo(machine_timezone() if form == "cron" else entry.timezone)
    time, today = dt.time(entry.hour, entry.minute), dt.date.today()
    for day in (today + dt.timedelta(days) for days in range(372)):
        start = dt.datetime.combine(day, time, zone)
        due = not entry.days or get_args(Day)[day.weekday()] in entry.days
        if due and start.astimezone(dt.UTC).astimezone(zone).time() != time:
            return [
                f"{time:%H:%M} does not exist in {zone} on {day}, when summer time starts, so that "
                f"run may be skipped. Choose another time, such as {Schedule().at:%H:%M}."
            ]
    return []


def _offsets(name: str) -> list[dt.timedelta | None]:
    """The zone's offset in each week of the coming year."""
    now, zone = dt.datetime.now(dt.UTC), zoneinfo.ZoneInfo(name)
    return [(now + dt.timedelta(weeks=week)).astimezone(zone).utcoffset() for week in range(53)]
