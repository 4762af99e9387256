"""The keys of a job file and the values that they take."""

import datetime as dt
import re
import zoneinfo
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from bp_dask.wording import did_you_mean

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _time_of_day(value: Any) -> dt.time:
    if isinstance(value, dt.time) and not value.second:
        return value
    if match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(value)):
        return dt.time(int(match[1]), int(match[2]))
    raise ValueError(f'must be a time of day such as "02:30" or "23:00", not {str(value)!r}.')


def _seconds(value: Any) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhd]?)", str(value))
    if match and 0 < (seconds := float(match[1]) * _UNITS[match[2] or "s"]) <= 365 * _UNITS["d"]:
        return seconds
    raise ValueError('must be a time of up to a year, such as "90m", "6h" or a number of seconds.')


def _known_zone(name: str) -> str:
    zones = zoneinfo.available_timezones()
    if name not in zones:
        raise ValueError(f"{name!r} is not a time zone. {did_you_mean(name, zones, 0)}".strip())
    return name


Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(_listed)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class _Section(BaseModel):
    # Strict, so that `true` is never taken for 1, nor "no" for false.
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class Alerts(_Section):
    """Which findings count, and who hears of them."""

    incidents: bool = False
    max_outlier_rate: Fraction | None = None
    new_outliers: bool = False
    failed: bool = True
    no_input: bool = True
    notify: Texts = Field(default=[], repr=False)
    heartbeat: Text | None = Field(default=None, repr=False)


class Retention(_Section):
    """Which runs stay. With neither key, all of them do."""

    keep_runs: Annotated[int, Field(ge=1)] | None = None
    keep_days: Annotated[int, Field(ge=0)] | None = None


class Split(_Section):
    """Where the kept and the flagged rows are written after each scan."""

    out: Text
    strong_only: bool = False


class Schedule(_Section):
    """When `bp-dask schedule` starts the job; `image` and `claim` are for Kubernetes."""

    # Summer time skips or repeats an hour somewhere between midnight and four.
    at: Annotated[dt.time, BeforeValidator(_time_of_day)] = dt.time(4, 30)
    days: Annotated[list[Day], BeforeValidator(_listed)] = []
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    image: Text | None = None
    claim: Text = "bp-dask-data"


class Override(_Section):
    """What differs for the datasets of one pattern. Its extra keys are options of `scan`."""

    model_config = ConfigDict(extra="allow")

    reference: Text | None = None
    max_outlier_rate: Fraction | None = None


class Job(_Section):
    """A whole job file. Its extra keys are options of `scan`, which the engine checks."""

    model_config = ConfigDict(extra="allow")

    sources: Annotated[Texts, Field(min_length=1)]
    out: Text
    reference: Text | None = None
    timeout: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    deadline: Annotated[float, BeforeValidator(_seconds)] | None = None
    workers: Annotated[int, Field(ge=0)] | None = None
    scheduler: Text | None = None
    scheduler_file: Text | None = None
    report: Text | None = None
    env_file: Text | None = None
    overrides: dict[str, Override] = {}
    split: Split | None = None
    alerts: Alerts = Alerts()
    retention: Retention = Retention()
    schedule: Schedule = Schedule()

    @property
    def seconds_allowed(self) -> float:
        """The deadline, which by default is an hour before the next run can be due."""
        days = {get_args(Day).index(day) for day in self.schedule.days}
        gap = min(((one - other - 1) % 7 + 1 for one in days for other in days), default=1)
        return self.deadline or gap * _UNITS["d"] - _UNITS["h"]

    @property
    def options(self) -> dict[str, Any]:
        """The detector and reading options."""
        return dict(self.model_extra or {})

    @property
    def overridden_options(self) -> list[tuple[str, dict[str, Any]]]:
        """Each pattern with its options, in the file's order."""
        return [
            (pattern, one.model_dump(exclude={"max_outlier_rate"}, exclude_none=True))
            for pattern, one in self.overrides.items()
        ]
