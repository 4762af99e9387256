"""From what a user names (files, folders, globs, URLs, tables in memory) to a list of datasets."""

import os
import posixpath
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bp_dask.errors import UsageError
from bp_dask.sources.lakes.finding import Surroundings
from bp_dask.sources.search import Search
from bp_dask.sources.source import Source
from bp_dask.sources.walking import identity
from bp_dask.urls import absolute_url, is_url, path_of, printable, redact

_KEYWORDS = re.compile(r"(?:^|[\s;])password\s*=", re.IGNORECASE)


@dataclass(frozen=True)
class Found:
    """The datasets, and an account of all that gave none."""

    sources: list[Source]
    unmatched: list[str]  # The globs, folders and archives that hold no table.
    passed_over: dict[str, int]  # How many files and folders, for each reason.
    examples: dict[str, str]  # The first of them, for each reason.


def discover(
    sources: Any,
    base: str | os.PathLike[str] | None = None,
    exclude: Iterable[str | os.PathLike[str]] = (),
) -> Found:
    """List the datasets in `sources`: one source, a list of them, or a dictionary that names them.

    Relative paths start at `base`, and the folders in `exclude` are passed over. A file that
    cannot be reached is listed with its `problem`.

    A dataset is named by its path from the folder that all the sources share. So its name follows
    from the sources as they were given, and not from the other files that they hold.
    """
    excluded = {identity(absolute_url(each)) for each in exclude}
    given = _spread(sources)
    searches: dict[int, Search] = {}
    surroundings = Surroundings()
    for index, (_, each) in enumerate(given):
        if isinstance(each, str | os.PathLike):
            if not os.fspath(each):
                raise UsageError("a source is empty. Name a file, a folder, a glob or a URL")
            if not is_url(text := os.fspath(each)) and _KEYWORDS.search(text):
                raise UsageError("name a database by a URL: postgresql://user@host/database")
            searches[index] = Search(absolute_url(each, base), excluded, surroundings)
    shared = _shared_folder([s.anchor for i, s in searches.items() if given[i][0] is None])

    found: dict[Any, Source] = {}
    passed: dict[str, str] = {}
    unmatched = []
    for index, (name, each) in enumerate(given):
        search = searches.get(index)
        if search is None:
            from bp_dask.sources.memory import source_from_memory

            found[index] = source_from_memory(each, "table" if name is None else name)
            continue
        start = shared if name is None else search.anchor
        for source in search.sources:
            own = _relative(source.name, start)
            if name is not None:
                own = name if search.is_single else f"{name}/{own}"
            key = name, source.url or source.name, source.location, source.format
            found.setdefault(key, replace(source, name=own))
        passed |= {_relative(path, start): why for path, why in search.passed.items()}
        if not search.sources:
            unmatched.append(printable(redact(os.fspath(each))))
    examples = {why: printable(path) for path, why in sorted(passed.items(), reverse=True)}
    return Found(_finished(found.values()), unmatched, dict(Counter(passed.values())), examples)


def _spread(sources: Any) -> list[tuple[str | None, Any]]:
    """Return each source with the name that the user gave it, if any."""
    if isinstance(sources, Mapping):
        if any(not str(name).strip() for name in sources):
            raise UsageError("a table's name is empty. Give each key of the dictionary some text")
        if any(isinstance(each, list | tuple) and _is_column(each) for each in sources.values()):
            raise UsageError(
                "each value of a dictionary is one table or one path, not a list. "
                "If the lists are columns, make a DataFrame of them"
            )
        return [(str(name), each) for name, each in sources.items()]
    if isinstance(sources, set | frozenset):
        sources = sorted(sources, key=str)
    elif hasattr(sources, "__next__") and not hasattr(sources, "read"):
        sources = sources if hasattr(sources, "__arrow_c_stream__") else list(sources)
    if not isinstance(sources, list | tuple) or _is_rows(sources):
        return [(None, sources)]
    return [(None, each) for each in sources]


def _is_column(items: list[Any] | tuple[Any, ...]) -> bool:
    return not items or not isinstance(items[0], list | tuple | dict)


def _is_rows(items: list[Any] | tuple[Any, ...]) -> bool:
    """Whether a list is a table's rows, and not a list of sources."""
    first = items[0] if items else ""
    if isinstance(first, list | tuple):
        return any(isinstance(cell, int | float) for cell in first)
    return isinstance(first, int | float | dict)


def _shared_folder(anchors: list[str]) -> str:
    """The deepest folder that holds them all. URLs stay whole where there are also local paths."""
    local = [anchor for anchor in anchors if not is_url(anchor)]
    shared = "/".join(posixpath.commonprefix([each.split("/") for each in local or anchors]))
    return "" if shared.endswith(":/") else shared


def _relative(path: str, folder: str) -> str:
    if path == folder:
        return posixpath.basename(path_of(path)) or path
    return path.removeprefix(f"{folder}/") if folder or not is_url(path) else path


def _finished(sources: Iterable[Source]) -> list[Source]:
    """Make the names unique, and put each in front of its source's problem."""
    sources = list(sources)
    wanted = {printable(source.name) for source in sources}
    copies: Counter[str] = Counter()
    finished = []
    for source in sources:
        name = first = printable(source.name)
        copies[first] += 1
        if copies[first] > 1:
            while (name := f"{first}-{copies[first]}") in wanted:
                copies[first] += 1
        if name != source.name or source.problem:
            problem = source.problem and f"{name}: {source.problem}"
            source = replace(source, name=name, problem=problem)
        finished.append(source)
    return finished
