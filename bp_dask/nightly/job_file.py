"""Read a job file, and say exactly what is wrong with one."""

import contextlib
import datetime as dt
import re
import tomllib
import zoneinfo
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import dotenv
from pydantic import ValidationError

from bp_dask.engine.placement import Placement
from bp_dask.engine.settings import DatasetOptions, Settings
from bp_dask.errors import UsageError
from bp_dask.nightly.job import Alerts, Day, Job, Override, Retention, Schedule, suggestion
from bp_dask.nightly.notify import is_receiver
from bp_dask.nightly.placeholders import fill
from bp_dask.tables.urls import absolute_url

_OPTIONS = list(DatasetOptions.__annotations__)
_KEYS = {
    "": [*Job.model_fields, *_OPTIONS],
    "alerts": list(Alerts.model_fields),
    "retention": list(Retention.model_fields),
    "schedule": list(Schedule.model_fields),
    "overrides": [*Override.model_fields, *_OPTIONS],
}
_LONGEST_VALUE = 50  # lines that one value may span in a file that is broken elsewhere


def read_job(path: Path) -> Job:
    """Parse and check a job file. Its placeholders stay as they are written."""
    try:
        data = tomllib.loads(_text_of(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}.") from None
    _refuse(path, list(_unknown_keys(data)))
    try:
        job = Job.model_validate(data)
    except ValidationError as error:
        _refuse(path, [_explain(detail) for detail in error.errors()])
    with _naming(path):
        Placement(job.workers, job.scheduler, job.scheduler_file)
        Settings.from_options(job.options)
    for pattern, options in job.overridden_options:
        with _naming(path, f'overrides."{pattern}"'):
            Settings.from_options(job.options | options)
    return job


def read_env_file(path: Path, env_file: str | None) -> dict[str, str]:
    """The variables in the `env_file` of the job file at `path`."""
    if env_file is None:
        return {}
    file = absolute_url(env_file, path.parent)
    try:
        with open(file, encoding="utf-8-sig") as stream:
            values = dotenv.dotenv_values(stream=stream, interpolate=False)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "it is not UTF-8 text")
        raise UsageError(f"{path}: env_file: cannot read {file}: {cause}.") from None
    return {name: value for name, value in values.items() if value is not None}


def fill_job(
    job: Job, path: Path, environment: Mapping[str, str], date: dt.date | None = None
) -> Job:
    """Fill in the variables and the date, which by default is today in the job's time zone."""
    zone = job.schedule.timezone
    today = date or dt.datetime.now(zoneinfo.ZoneInfo(zone) if zone else None).date()
    filled: dict[str, Any] = {}
    with _naming(path, "sources"):
        filled["sources"] = [fill(source, environment, today) for source in job.sources]
    for key in ("out", "reference", "report", "scheduler", "scheduler_file"):
        if (text := getattr(job, key)) is not None:
            with _naming(path, key):
                filled[key] = fill(text, environment, today)
    with _naming(path, "alerts.notify"):
        receivers = [fill(url, environment) for url in job.alerts.notify]
        for number, url in enumerate(receivers, 1):
            if not is_receiver(url):
                raise UsageError(
                    f"receiver {number} is not a URL that apprise knows, such as slack://..., "
                    "mailtos://... or, for a webhook, jsons://host/path."
                )
    filled["alerts"] = job.alerts.model_copy(update={"notify": receivers})
    return job.model_copy(update=filled)


def salvage_receivers(path: Path, environment: Mapping[str, str]) -> list[str]:
    """The receivers that can still be made out in a broken job file, so that they hear of it."""
    try:
        text = _text_of(path, errors="replace")
    except UsageError:
        return []
    with contextlib.suppress(UsageError):
        if isinstance(env_file := _salvage(text, "env_file"), str):
            environment = {**read_env_file(path, env_file), **environment}
    urls, receivers = _salvage(text, "notify"), []
    for url in urls if isinstance(urls, list) else [urls]:
        with contextlib.suppress(UsageError):
            if isinstance(url, str) and is_receiver(url := fill(url, environment)):
                receivers.append(url)
    return receivers


def _salvage(text: str, key: str) -> Any:
    """Parse one `key = value` by itself, whatever is wrong around it."""
    if match := re.search(rf"^[ \t]*(?:alerts\.)?({key}[ \t]*=)", text, re.MULTILINE):
        lines = text[match.start(1) :].splitlines()[:_LONGEST_VALUE]
        for end in range(1, len(lines) + 1):
            with contextlib.suppress(tomllib.TOMLDecodeError):
                return tomllib.loads("\n".join(lines[:end]))[key]
    with contextlib.suppress(tomllib.TOMLDecodeError, KeyError, TypeError):
        return tomllib.loads(text)["alerts"][key]
    return None


def _text_of(path: Path, errors: str = "strict") -> str:
    try:
        return path.read_text(encoding="utf-8-sig", errors=errors)
    except OSError as error:
        raise UsageError(f"Cannot read the job file {path}: {error.strerror}.") from None
    except UnicodeError:
        raise UsageError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def _unknown_keys(data: dict[str, Any]) -> Iterator[str]:
    tables = [("", "", data)]
    tables += [(name, f"{name}.", data.get(name)) for name in ("alerts", "retention", "schedule")]
    if isinstance(overrides := data.get("overrides"), dict):
        tables += [("overrides", f'overrides."{key}".', one) for key, one in overrides.items()]
    for section, prefix, table in tables:
        for key in table if isinstance(table, dict) else ():
            if key not in _KEYS[section]:
                yield f"{prefix}{key}: unknown key.{_cure(key, section)}"


def _cure(key: str, section: str) -> str:
    for home, keys in _KEYS.items():
        if key in keys:
            place = f"under [{home}]" if home else "at the top, above the first [section]"
            return f" It belongs {place}."
    return suggestion(key, _KEYS[section])


def _explain(detail: Mapping[str, Any]) -> str:
    place = ".".join(
        part if part.isidentifier() else f'"{part}"'
        for part in detail["loc"]
        if isinstance(part, str)
    )
    kind, value = detail["type"], detail["input"]
    if kind == "missing":
        return f"{place}: this key is required."
    if kind == "value_error":
        return f"{place}: {detail['ctx']['error']}"
    if place.startswith("overrides") and kind in ("dict_type", "model_type"):
        return f'{place}: write one table for each pattern, such as [overrides."*.csv"].'
    if kind == "model_type":
        return f"{place}: must be a section, written [{place}]."
    # A string in the wrong place may be a secret, so only other values are quoted back.
    given = f", not {str(value).lower()}" if isinstance(value, int | float) else ""
    hint = suggestion(str(value), get_args(Day)) if kind == "literal_error" else ""
    return f"{place}: {detail['msg'].replace('Input should', 'must', 1)}{given}.{hint}"


def _refuse(path: Path, problems: list[str]) -> None:
    if problems:
        raise UsageError("\n".join(f"{path}: {problem}" for problem in problems)) from None


@contextlib.contextmanager
def _naming(*place: object) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise UsageError(": ".join(map(str, (*place, error)))) from None
