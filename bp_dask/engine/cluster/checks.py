"""Check that a cluster runs our code and can reach our files, and say how to mend it."""

import asyncio
import pkgutil
import platform
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from bp_dask import __version__
from bp_dask.errors import RunError
from bp_dask.estimators.settings import ALGORITHM_VERSIONS
from bp_dask.store.schemas import FORMAT_VERSION
from bp_dask.tables.options import READER_VERSION
from bp_dask.urls import open_url, redact
from bp_dask.wording import some_of

if TYPE_CHECKING:
    from distributed import Client

MEND_PACKAGE = (
    f"Install bp-dask {__version__} in the environment of the scheduler and of every worker, "
    "from the same wheel or commit as here, and restart them"
)
_LIBRARIES = ("dask", "distributed", "numba", "numpy", "pandas", "pyarrow", "scikit-learn")
# For the first answer, and for the others after it. They do not hold us up for longer, because
# every task checks its worker again, as it must for those that join later.
_ANSWER_SECONDS = 120.0
_STRAGGLER_SECONDS = 2.0
_MOST_BROADCASTS = 64


class Check(NamedTuple):
    """One finding. A scan refuses to start on an error, and works around a warning."""

    level: Literal["ok", "warning", "error"]
    text: str


def identity() -> str:
    """All that must be equal for two installations to give and store the same results."""
    methods = ", ".join(f"{method} {version}" for method, version in ALGORITHM_VERSIONS.items())
    return f"bp-dask {__version__} ({methods}, reader {READER_VERSION}, store {FORMAT_VERSION})"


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
        return [Check("ok", f"The scheduler and every worker that answers have {identity()}.")]
    return [
        Check(level, f"On {some_of(who, 2)}, {text}.") for (level, text), who in problems.items()
    ]


def check_sight(client: "Client", urls: Mapping[str, str]) -> dict[str, Check]:
    """Ask every worker whether it can see the "input" and the "store", each given by one URL."""
    answers = _ask_workers(client, _sees, list(urls.values()))
    fallback = {"input": "read and send the tables", "store": "write the results"}
    checks = {}
    for place, (kind, url) in enumerate(urls.items()):
        blind = [
            who for who, seen in answers.items() if not isinstance(seen, list) or not seen[place]
        ]
        checks[kind] = Check("ok", f"Every worker that answers can see the {kind}.")
        if blind:
            checks[kind] = Check(
                "warning",
                f"The {kind} ({redact(url)}) cannot be seen from {some_of(blind, 2)}, so this "
                f"machine will {fallback[kind]}. For full speed, mount it at the same path on the "
                "workers, or use a URL such as s3:// for which they have credentials.",
            )
    return checks


def check_silence(client: "Client") -> list[Check]:
    """Name the workers that do not answer."""
    from bp_dask.engine.cluster.watch import Watch

    answers = _ask_workers(client, time.time)
    silent = [who for worker in Watch(client).workers if (who := f"worker {worker}") not in answers]
    text = (
        f"There is no answer from {some_of(silent, 2)}, which a scan would go around. A task may "
        "be holding the interpreter, or the scheduler cannot reach the port."
    )
    return [Check("warning", text)] if silent else []


def sees_store(client: "Client", url: str) -> bool:
    """Whether every worker can see a file of the store."""
    return check_sight(client, {"store": url})["store"].level == "ok"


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
    try:
        fs, path = open_url(url)
        fs.invalidate_cache()
        return bool(fs.exists(path))
    except Exception:
        return False


def _ask_all(client: "Client", function: Any, *args: Any) -> dict[str, Any]:
    from bp_dask.engine.cluster.watch import lost_scheduler

    async def ask() -> Any:
        try:
            return await client.run_on_scheduler(function, *args)
        except Exception as error:
            return error

    try:
        answer = client.sync(ask, callback_timeout=_ANSWER_SECONDS)
    except OSError as error:
        raise lost_scheduler() from error
    return {"the scheduler": answer, **_ask_workers(client, function, *args)}


def _ask_workers(client: "Client", function: Any, *args: Any) -> dict[str, Any]:
    """The answers of the workers that give one soon. One broadcast would wait for them all."""
    from bp_dask.engine.cluster.watch import Watch, worker_seconds

    watch, patience = Watch(client), max(_ANSWER_SECONDS, worker_seconds())
    workers = watch.answering or list(watch.workers)
    groups = [workers[n::_MOST_BROADCASTS] for n in range(min(len(workers), _MOST_BROADCASTS))]
    answers: dict[str, Any] = {}

    async def ask(group: list[str]) -> None:
        for worker, answer in (
            await client.run(function, *args, workers=group, on_error="return")
        ).items():
            # A worker that has just left is no reason to refuse the others.
            if not isinstance(answer, OSError):
                answers[f"worker {worker}"] = answer

    async def ask_all() -> None:
        started, asked = time.monotonic(), [asyncio.ensure_future(ask(each)) for each in groups]
        try:
            for reply in asyncio.as_completed(asked, timeout=patience):
                await reply
                if answers:
                    rest = _STRAGGLER_SECONDS + time.monotonic() - started
                    await asyncio.wait(asked, timeout=rest)
                    return
        finally:
            for each in asked:
                each.cancel()
            await asyncio.gather(*asked, return_exceptions=True)

    try:
        client.sync(ask_all)
    except OSError as error:
        raise RunError(
            f"no worker answered within {patience:g} s ({error!r}). Check that the scheduler can "
            "reach their ports, and restart any that hang"
        ) from error
    return dict(sorted(answers.items()))
