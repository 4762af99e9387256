"""The file of NAME=value lines that gives a scheduled run its secrets."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path

from dotenv.parser import parse_stream

from bp_dask.errors import UsageError
from bp_dask.nightly.text import read_text
from bp_dask.tables.urls import absolute_url

VARIABLE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.-]*")
_CURLY_QUOTES = tuple("“”„‘’")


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
    for name, value, (written, line), failed in parse_stream(io.StringIO(text)):
        if name is None and not failed:
            continue
        well_named = name is not None and VARIABLE_NAME.fullmatch(name)
        if name and well_named and value is not None and not value.startswith(_CURLY_QUOTES):
            variables[name] = value
        elif not lossy:
            # The parser counts from the blank lines above. The line itself may hold a secret.
            line += written.removesuffix(written.lstrip()).count("\n")
            raise UsageError(
                f"{file}: line {line} is not NAME=value. Any quotes around the value must be "
                "straight ones, and closed."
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
        from bp_dask.engine.placement import reload_configuration

        reload_configuration()
    if any(name.startswith("FSSPEC_") for name in added):
        import fsspec.config

        fsspec.config.set_conf_env(fsspec.config.conf)
