"""Fill `${NAME}` from the environment and `{date}` from the calendar in a job's strings."""

import datetime as dt
import re
from collections.abc import Mapping

from bp_dask.errors import UsageError

_VARIABLE = r"\$\{(?P<variable>[^}]*)\}"
_DATE = r"\{(?P<word>[A-Za-z_]+)(?P<days>[+-]\d{1,4})?(?::(?P<format>[^}]+))?\}"
# One pass, so that braces inside a secret are never read as a placeholder.
_PLACEHOLDER = re.compile(f"{_VARIABLE}|{_DATE}")


def fill(text: str, environment: Mapping[str, str], date: dt.date | None = None) -> str:
    """Replace each `${NAME}` and, given a date, each `{date}`, `{date-1}` or `{date:%Y/%m}`."""

    def replace(match: re.Match[str]) -> str:
        if (name := match["variable"]) is not None:
            # An empty value would turn "${ROOT}/data" into another folder without a word.
            if not environment.get(name):
                raise UsageError(
                    f"the environment variable {name} is not set. Set it in the environment, or in "
                    "the file that `env_file` names."
                )
            return environment[name]
        if date is None:
            return match[0]
        if match["word"] != "date":
            raise UsageError(
                f"unknown placeholder {match[0]}. Use {{date}}, {{date-1}}, {{date:%Y/%m/%d}} "
                "or ${NAME}."
            )
        day = date + dt.timedelta(days=int(match["days"] or 0))
        return day.strftime(match["format"] or "%Y-%m-%d")

    return _PLACEHOLDER.sub(replace, text)
