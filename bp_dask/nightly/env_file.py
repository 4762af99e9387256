"""The file of NAME=value lines that gives a scheduled run its secrets."""

import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path

from bp_dask.errors import UsageError
from bp_dask.nightly.text import read_text
from bp_dask.urls import absolute_url

logger = logging.getLogger(__name__)

VARIABLE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.-]*")
# Libraries for such files expand escapes and cut at " #", and so change secrets without a word.
_LINE = re.compile(
    rf"""[ \t]*(?:
        (?:\#.*)?
        | (?:export[ \t]+)? (?P<name>{VARIABLE_NAME.pattern}) [ \t]*=[ \t]*+ (?:
            (?P<quote>["']) (?P<quoted>.*?|(?:(?!(?P=quote))[\s\S])*) (?P=quote) (?:[ \t]+\#.*)?
            | (?!["'“”„‘’]) (?P<bare>.*?)
        )
        | (?P<wrong>.+)
    )[ \t]*$\n?""",
    re.VERBOSE | re.MULTILINE,
)


def read_env_file(path: Path, env_file: str | None, *, lossy: bool = False) -> dict[str, str]:
    """The variables in the `env_file` of the job file at `path`. `lossy` skips wrong lines."""
    if env_file is None:
        return {}
    file = Path(absolute_url(env_file, path.parent))
    try:
        text = read_text(file, lossy=lossy)
    except UsageError as error:
        raise UsageError(f"{path}: env_file: {error}") from None
    variables = {}
    for match in _LINE.finditer(text):
        # The line itself is never shown: it may hold a secret.
        line = text.count("\n", 0, match.start()) + 1
        if match["name"]:
            variables[match["name"]] = match["quoted"] or match["bare"] or ""
        if lossy:
            continue
        if match["wrong"]:
            raise UsageError(
                f"{file}: line {line} is not NAME=value. Any quotes around the value must be "
                "straight ones, and closed."
            )
        if re.search(r"\s#\s", match["bare"] or ""):
            logger.warning(
                "%s: line %d: the # and what follows are part of the value. Put the value in "
                "quotes, or a comment on a line of its own.",
                file,
                line,
            )
    return variables


def with_env_file(variables: Mapping[str, str]) -> dict[str, str]:
    """The environment, with the file's variables where it has none or an empty one."""
    return {**variables, **{name: value for name, value in os.environ.items() if value}}


def export(variables: Mapping[str, str]) -> None:
    """Put the variables where S3's libraries, Dask and local workers look for them."""
    added = {name: value for name, value in variables.items() if not os.environ.get(name)}
    os.environ.update(added)
    # These two read the environment only when they are imported.
    if any(name.startswith("DASK_") for name in added):
        from bp_dask.engine.cluster.placement import reload_configuration

        reload_configuration()
    if any(name.startswith("FSSPEC_") for name in added):
        import fsspec.config

        fsspec.config.set_conf_env(fsspec.config.conf)
