"""The keys of a job file and the values that they take."""

import datetime as dt
import re
import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from bp_dask.nightly.text import suggestion

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _time_of_day(value: Any) -> dt.time:
    if isinstance(value, dt.time) and not value.second:
        return value
    if match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(value)):
        return dt.time(int(match[1]), int(match[2]))
    raise ValueError(f'must be a time of day such as "02:30" or "23:00", not {str(value)!r}.')


def _known_zone(name: str) -> str:
    zones = zoneinfo.available_timezones()
    if name not in zones:
        raise ValueError(f"{name!r} is not a time zone.{suggestion(name, zones)}")
    return name


Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(_listed)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class _Section(BaseModel):
    # Strict, so that `true` is never taken for 1, nor "no" for false.
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class Alerts(_Section):
    """Which findings count, and who hears of them."""

    max_outlier_rate: Fraction | None = None
    new_outliers: bool = False
    failed: bool = True
    no_input: bool = True
    notify: Texts = Field(default=[], repr=False)


class Retention(_Section):
    """Which runs stay. With neither key, all of them do."""

    keep_runs: Annotated[int, Field(ge=1)] | None = None
    keep_days: Annotated[int, Field(ge=0)] | None = None


class Schedule(_Section):
    """When `bp-dask schedule` starts the job; `image` and `claim` are for Kubernetes."""

    at: Annotated[dt.time, BeforeValidator(_time_of_day)] = dt.time(2, 0)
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
    workers: Annotated[int, Field(ge=0)] | None = None
    scheduler: Text | None = None
    scheduler_file: Text | None = None
    report: Text | None = None
    env_file: Text | None = None
    overrides: dict[str, Override] = {}
    alerts: Alerts = Alerts()
    retention: Retention = Retention()
    schedule: Schedule = Schedule()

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
