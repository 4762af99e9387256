"""Find the receivers in a job file that does not load, so that they can hear of it."""

import contextlib
import re
import tomllib
from pathlib import Path
from typing import Any

from bp_dask.errors import UsageError
from bp_dask.nightly.env_file import read_env_file, with_env_file
from bp_dask.nightly.notify import is_receiver
from bp_dask.nightly.placeholders import fill
from bp_dask.nightly.text import read_text

_LONGEST_VALUE = 50  # lines that one value may span


def salvage_receivers(path: Path) -> list[str]:
    """The receivers that can still be made out, whatever else is wrong."""
    text, variables = "", {}
    with contextlib.suppress(UsageError):
        text = read_text(path, lossy=True)
        if isinstance(env_file := _value_of("env_file", text), str):
            variables = read_env_file(path, env_file, lossy=True)
    urls, receivers = _value_of("notify", text), []
    for url in urls if isinstance(urls, list) else [urls]:
        with contextlib.suppress(UsageError):
            if isinstance(url, str) and is_receiver(url := fill(url, with_env_file(variables))):
                receivers.append(url)
    return receivers


def _value_of(key: str, text: str) -> Any:
    """Parse one `key = value` by itself."""
    if match := re.search(rf"^[ \t]*(?:alerts\.)?({key}[ \t]*=)", text, re.MULTILINE):
        lines = text[match.start(1) :].split("\n")[:_LONGEST_VALUE]
        for end in range(1, len(lines) + 1):
            with contextlib.suppress(tomllib.TOMLDecodeError):
                return tomllib.loads("\n".join(lines[:end]))[key]
    with contextlib.suppress(tomllib.TOMLDecodeError, KeyError, TypeError):
        return tomllib.loads(text)["alerts"][key]
    return None
