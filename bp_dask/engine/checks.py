"""Check that a cluster runs our code and can reach our files, and say how to mend it."""

import asyncio
import pkgutil
import platform
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from bp_dask import __version__
from bp_dask.errors import RunError
from bp_dask.estimators.settings import ALGORITHM_VERSION
from bp_dask.store.schemas import FORMAT_VERSION
from bp_dask.tables.options import READER_VERSION
from bp_dask.tables.urls import redact

if TYPE_CHECKING:
    from distributed import Client

MEND_PACKAGE = (
    f"Install bp-dask {__version__} in the environment of the scheduler and of every worker, "
    "from the same wheel or commit as here, and restart them"
)
_LIBRARIES = ("dask", "distributed", "numba", "numpy", "pandas", "pyarrow", "scikit-learn")
_ANSWER_SECONDS = 120


class Check(NamedTuple):
    """One finding. A scan refuses to start on an error, and works around a warning."""

    level: Literal["ok", "warning", "error"]
    text: str


def identity() -> str:
    """All that must be equal for two installations to give and store the same results."""
    return (
        f"bp-dask {__version__} "
        f"(algorithm {ALGORITHM_VERSION}, reader {READER_VERSION}, store {FORMAT_VERSION})"
    )


def require_identity(expected: str, who: str) -> None:
    if identity() != expected:
        raise RunError(
            f"{who} has {identity()}, but the submitter has {expected}. "
            "Install the submitter's version there and restart the worker"
        )


@cache
def describe() -> dict[str, str]:
    """Return this installation's versions, without importing the libraries."""
    versions = {"bp-dask": identity(), "python": ".".join(platform.python_version_tuple()[:2])}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def check_packages(client: "Client") -> list[Check]:
    """Compare the scheduler's and the workers' packages with ours."""
    # A function of the standard library can be called where our package is missing.
    found = _ask_all(client, pkgutil.resolve_name, "bp_dask:__version__")
    problems: dict[Check, list[str]] = defaultdict(list)
    for who, version in found.items():
        if isinstance(version, Exception):
            problems[Check("error", f"bp-dask cannot be imported. {MEND_PACKAGE}")].append(who)
        elif version != __version__:
            problems[Check("error", f"bp-dask is {version}. {MEND_PACKAGE}")].append(who)
    if not problems:
        for who, theirs in _ask_all(client, describe).items():
            for check in _compare(theirs):
                problems[check].append(who)
    if not problems:
        return [Check("ok", f"The scheduler and every worker have {identity()}.")]
    return [Check(level, f"On {_some(who)}, {text}.") for (level, text), who in problems.items()]


def check_sight(client: "Client", urls: Mapping[str, str]) -> dict[str, Check]:
    """Ask every worker whether it can see the "input" and the "store", each given by one URL."""
    answers = _ask_workers(client, _sees, list(urls.values()))
    fallback = {"input": "read and send the tables", "store": "write the results"}
    checks = {}
    for place, (kind, url) in enumerate(urls.items()):
        blind = [
            who for who, seen in answers.items() if not isinstance(seen, list) or not seen[place]
        ]
        checks[kind] = Check("ok", f"Every worker can see the {kind}.")
        if blind:
            checks[kind] = Check(
                "warning",
                f"The {kind} ({redact(url)}) cannot be seen from {_some(blind)}, so this machine "
                f"will {fallback[kind]}. For full speed, mount it at the same path on the "
                "workers, or use a URL such as s3:// for which they have credentials.",
            )
    return checks


def _compare(theirs: dict[str, str] | Exception) -> list[Check]:
    if isinstance(theirs, Exception):
        return [Check("error", f"bp-dask does not load ({theirs!r}). {MEND_PACKAGE}")]
    checks = []
    for name, ours in describe().items():
        if name not in theirs:
            checks.append(Check("error", f"{name} is missing. Run `pip install {name}=={ours}`"))
        elif theirs[name] == ours:
            continue
        elif name == "bp-dask":
            checks.append(Check("error", f"{theirs[name]} is not {ours}. {MEND_PACKAGE}"))
        else:
            text = f"{name} is {theirs[name]}, but here it is {ours}. Use {ours} everywhere"
            checks.append(Check("warning", text))
    return checks


async def _sees(urls: list[str]) -> list[bool]:
    # This runs in the worker's event loop, which a slow file system must not block.
    return [await asyncio.to_thread(_exists, url) for url in urls]


def _exists(url: str) -> bool:
    import fsspec

    try:
        fs, path = fsspec.core.url_to_fs(url)
        fs.invalidate_cache()
        return bool(fs.exists(path))
    except Exception:
        return False


def _ask_all(client: "Client", function: Any, *args: Any) -> dict[str, Any]:
    try:
        answer = client.run_on_scheduler(function, *args)
    except Exception as error:
        answer = error
    return {"the scheduler": answer, **_ask_workers(client, function, *args)}


def _ask_workers(client: "Client", function: Any, *args: Any) -> dict[str, Any]:
    async def ask() -> dict[str, Any]:
        return await client.run(function, *args, on_error="return")

    try:
        answers = client.sync(ask, callback_timeout=_ANSWER_SECONDS)
    except OSError as error:
        raise RunError(
            f"the workers did not answer ({error!r}). Check that the scheduler can reach their "
            "ports, and restart any that hang"
        ) from error
    # A worker that has just left is no reason to refuse the others.
    return {
        f"worker {address}": answer
        for address, answer in answers.items()
        if not isinstance(answer, OSError)
    }


def _some(names: list[str]) -> str:
    return ", ".join(names[:2]) + (f" and {len(names) - 2} more" if len(names) > 2 else "")
