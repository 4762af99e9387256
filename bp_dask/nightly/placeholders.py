"""Fill `${NAME}` from the environment and `{date}` from the calendar in a job's strings."""

import datetime as dt
import re
from collections.abc import Mapping

from bp_dask.errors import UsageError
from bp_dask.nightly.env_file import VARIABLE_NAME

# One pass, so that braces inside a secret are never read as a placeholder.
_PLACEHOLDER = re.compile(
    r"\$\{(?P<variable>[^}]*)\}|\$(?P<bare>[A-Za-z_]\w*)|\{(?P<word> *[A-Za-z_%][^}]*)\}"
)
_DATE = re.compile(r"date(?P<days>[+-]\d{1,4})?(?::(?P<format>.*%.*))?")


def fill(text: str, environment: Mapping[str, str], date: dt.date | None = None) -> str:
    """Replace each `${NAME}` and, given a date, each `{date}`, `{date-1}` or `{date:%Y/%m}`."""

    def replace(match: re.Match[str]) -> str:
        if match["variable"] is not None:
            return _variable(match["variable"], environment)
        if name := match["bare"]:
            # Left alone, "$HOME/results" would make a folder named "$HOME".
            if match.start() == 0 or name in environment:
                raise UsageError(f"a variable needs braces: write ${{{name}}}.")
            return match[0]
        return match[0] if date is None else _date(match["word"], date)

    return _PLACEHOLDER.sub(replace, text)


def _variable(name: str, environment: Mapping[str, str]) -> str:
    if not VARIABLE_NAME.fullmatch(name):
        raise UsageError("write a variable as ${NAME}, with no spaces and no default.")
    # An empty value would turn "${ROOT}/data" into another folder without a word.
    if not environment.get(name):
        raise UsageError(
            f"the environment variable {name} is not set. Set it in the environment, or in the "
            "file that `env_file` names."
        )
    return environment[name]


def _date(word: str, today: dt.date) -> str:
    if not (match := _DATE.fullmatch(word)):
        raise UsageError(
            f"unknown placeholder {{{word}}}. Use {{date}}, {{date-1}}, {{date:%Y/%m/%d}} or "
            "${NAME}."
        )
    day = today + dt.timedelta(days=int(match["days"] or 0))
    return day.strftime(match["format"] or "%Y-%m-%d")
