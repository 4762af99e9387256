"""Read a job file, and say exactly what is wrong with one."""

import contextlib
import datetime as dt
import re
import tomllib
import zoneinfo
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from pydantic import ValidationError

from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.settings import DatasetOptions, Settings
from bp_dask.errors import UsageError
from bp_dask.nightly.job import Alerts, Day, Job, Override, Retention, Schedule, Split
from bp_dask.nightly.notify import is_receiver
from bp_dask.nightly.placeholders import fill
from bp_dask.nightly.text import read_text
from bp_dask.urls import is_web
from bp_dask.wording import did_you_mean, nearest

_OPTIONS = get_type_hints(DatasetOptions)
_CHOICES = {key: get_args(kind) for key, kind in _OPTIONS.items() if get_origin(kind) is Literal}
_KEYS = {
    "": [*Job.model_fields, *_OPTIONS],
    "alerts": list(Alerts.model_fields),
    "retention": list(Retention.model_fields),
    "schedule": list(Schedule.model_fields),
    "split": list(Split.model_fields),
    "overrides": [*Override.model_fields, *_OPTIONS],
}
# What a line that is not TOML holds, and the cure. The line is never shown: it may hold a secret.
_SYNTAX_CURES = {
    r"[“”„‘’]": 'Use straight quotes: ".',
    r"[\xa0\u200b\ufeff]": "The line holds an invisible character, such as a no-break space.",
    r'".*\\': "Write a path with / or in single quotes.",
    r"^\s*\[overrides\.[^\"']": 'Put the pattern in quotes, as in [overrides."*.csv"].',
    r"=\s*(?!true|false)[A-Za-z$./~*]": "Text needs quotes; true and false are in lower case.",
    r"=\s*\d+:\d+\s*(#|$)": 'A time needs quotes, as in "02:30".',
    r"=\s*[\d.]+\s*%|=\s*\d+,\d": "Write a fraction as 0.05.",
}


def read_job(path: Path) -> Job:
    """Parse and check a job file. Its placeholders stay as they are written."""
    data = _parse(path)
    _refuse(path, list(_wrong_words(data)))
    try:
        job = Job.model_validate(data)
    except ValidationError as error:
        _refuse(path, [_explain(detail) for detail in error.errors()])
    with _naming(path):
        Placement(job.workers, job.scheduler, job.scheduler_file)
        Settings(job.options, job.overridden_options)
    return job


def fill_job(
    job: Job, path: Path, environment: Mapping[str, str], date: dt.date | None = None
) -> Job:
    """Fill in the variables and the date, which by default is today in the job's time zone."""
    zone = job.schedule.timezone
    today = date or dt.datetime.now(zoneinfo.ZoneInfo(zone) if zone else None).date()

    def filled(key: str, text: str | None) -> str | None:
        with _naming(path, key):
            return text and fill(text, environment, today)

    places = ("out", "reference", "report", "scheduler", "scheduler_file")
    update: dict[str, Any] = {key: filled(key, getattr(job, key)) for key in places}
    update["sources"] = [filled("sources", source) for source in job.sources]
    update["overrides"] = {
        pattern: one.model_copy(
            update={"reference": filled(f'overrides."{pattern}".reference', one.reference)}
        )
        for pattern, one in job.overrides.items()
    }
    if job.split:
        update["split"] = job.split.model_copy(update={"out": filled("split.out", job.split.out)})
    if update["report"] and not update["report"].lower().endswith((".html", ".htm")):
        raise UsageError(f'{path}: report: must name an HTML file, such as "report.html".')
    with _naming(path, "alerts.notify"):
        receivers = [fill(url, environment) for url in job.alerts.notify]
        for number, url in enumerate(receivers, 1):
            if not is_receiver(url):
                raise UsageError(
                    f"receiver {number} is not a URL that apprise knows, such as slack://..., "
                    "mailtos://... or, for a webhook, jsons://host/path."
                )
    with _naming(path, "alerts.heartbeat"):
        heartbeat = job.alerts.heartbeat and fill(job.alerts.heartbeat, environment)
        if heartbeat and not is_web(heartbeat):
            raise UsageError("must be a URL that starts with https:// or http://.")
    update["alerts"] = job.alerts.model_copy(update={"notify": receivers, "heartbeat": heartbeat})
    return job.model_copy(update=update)


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        cure = next((cure for sign, cure in _SYNTAX_CURES.items() if re.search(sign, line)), "")
        if str(error).startswith("Cannot"):
            cure = "A key or a section may appear only once."
        raise UsageError(f"{path} is not valid TOML: {error}. {cure}".rstrip()) from None


def _wrong_words(data: dict[str, Any]) -> Iterator[str]:
    """Each unknown key and each unknown choice, with the nearest valid one."""
    tables: list[tuple[str, str, Any]] = [("", "", data)]
    tables += [
        (name, f"{name}.", data.get(name)) for name in ("alerts", "retention", "schedule", "split")
    ]
    if isinstance(overrides := data.get("overrides"), dict):
        tables += [("overrides", f'overrides."{key}".', one) for key, one in overrides.items()]
    for section, prefix, table in tables:
        for key, value in table.items() if isinstance(table, dict) else ():
            if key not in _KEYS[section]:
                yield f"{prefix}{key}: unknown key.{_cure(key, section)}"
            elif key in _OPTIONS and isinstance(value, dict):
                yield f"{prefix}{key}: takes a value, not a table."
            elif key in _CHOICES and value not in _CHOICES[key]:
                choices, hint = (
                    ", ".join(_CHOICES[key]),
                    " " + did_you_mean(str(value), _CHOICES[key], 0),
                )
                yield f"{prefix}{key}: {value!r} is not one of {choices}.{hint}"


def _cure(key: str, section: str) -> str:
    """Name the nearest valid key, and its section if that is another."""
    homes = {name: home for home, keys in reversed(_KEYS.items()) for name in keys}
    homes |= dict.fromkeys(_KEYS[section], section)
    name = key if key in homes else nearest(key, homes, 0.75) or nearest(key, _KEYS[section], 0)
    place = f"under [{homes[name]}]" if homes[name] else "at the top, above the first [section]"
    question = f" {did_you_mean(name, [name])}" if name != key else ""
    return question + (f" It belongs {place}." if homes[name] != section else "")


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
    if kind in ("too_short", "string_too_short"):
        return f"{place}: must not be empty."
    if place.startswith("overrides") and kind in ("dict_type", "model_type"):
        return f'{place}: write one table for each pattern, such as [overrides."*.csv"].'
    if kind == "model_type":
        return f"{place}: must be a section, written [{place}]."
    # A string in the wrong place may be a secret, so only other values are quoted back.
    given = f", not {str(value).lower()}" if isinstance(value, int | float) else ""
    hint = " " + did_you_mean(str(value), get_args(Day), 0) if kind == "literal_error" else ""
    if isinstance(value, str) and kind in ("int_type", "float_type", "bool_type"):
        given = ", without quotes"
    if place.endswith("max_outlier_rate"):
        hint = " Write 5% as 0.05."
    rule = detail["msg"].replace("Input should", "must").replace("a valid boolean", "true or false")
    return f"{place}: {rule}{given}.{hint}"


def _refuse(path: Path, problems: list[str]) -> None:
    if problems:
        raise UsageError("\n".join(f"{path}: {problem}" for problem in problems)) from None


@contextlib.contextmanager
def _naming(*place: object) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise UsageError(": ".join(map(str, (*place, error)))) from None
