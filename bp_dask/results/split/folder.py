"""The folder that a split writes. Files are made out of sight, and moved in when all are whole."""

import contextlib
import json
import os
import posixpath
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from bp_dask.errors import RunError, UsageError
from bp_dask.results.split.portion import FLAGGED, KEPT, SIDES, Divided, Target
from bp_dask.sources.names import split_extension
from bp_dask.sources.walking import SPLIT_MARKER, identity
from bp_dask.store.lock import locked
from bp_dask.store.records import digest
from bp_dask.store.schemas import TABLES
from bp_dask.store.scratch import Scratch
from bp_dask.store.store import SCRATCH, Store
from bp_dask.urls import is_url, join_url, path_of

_STAGE = ".bp-dask-staging"
_LONGEST_NAME = 200


class Staged(NamedTuple):
    """A dataset whose files are ready."""

    stage: Scratch
    files: Sequence[Divided]
    converted: bool

    @property
    def is_folder(self) -> bool:
        return bool(self.files[0].path)

    def tidy(self) -> None:
        """Drop the parts without rows, which not every reader takes, and mark the rest as whole."""
        folder = self.stage.store
        for side in SIDES if self.is_folder else ():
            filled = [each for each in self.files if getattr(each, side)]
            spared = filled or [each for each in self.files if each.kept + each.flagged][:1]
            for path in {each.path for each in self.files} - {each.path for each in spared}:
                folder.remove(Target(self.stage, path).name(side))
            folder.put(Target(self.stage, "_SUCCESS").name(side), b"")


class SplitFolder:
    """Its record lists what was written, so nothing of anybody else's is ever removed."""

    def __init__(self, url: str) -> None:
        self.folder = Store(url)
        self._stages = 0
        self.token = f"{_STAGE}/{uuid.uuid4().hex}"

    def check(self, store: Store, locations: Iterable[str]) -> None:
        """Refuse a place at which writing could harm a source, the store or other files."""
        folder = self.folder
        if folder.is_local and os.path.isfile(folder.root):
            raise UsageError(f"{folder} is a file. Name a folder for the split.")
        sides = [self._real(side) for side in SIDES]
        tables = [join_url(store.url, name) for name in (*TABLES, SCRATCH)]
        for place in [*filter(None, locations), *tables]:
            real = identity(place)
            if any(_is_within(side, real) or _is_within(real, side) for side in sides):
                raise UsageError(
                    f"A split into {folder} would write inside or over {real}, which this run "
                    "reads. Name another folder."
                )
        if folder.get(SPLIT_MARKER) is None:
            for side in filter(folder.names, SIDES):
                raise UsageError(
                    f"{folder}/{side} holds files that no split wrote. Name another folder."
                )

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Keep other splits out, and leave nothing unfinished behind."""
        if self.folder.get(SPLIT_MARKER) is None:
            self._record({}, complete=False)
        with locked(self.folder) as self._lock:
            self.folder.remove_tree(_STAGE)
            try:
                # By this a worker tells the folder from one of the same name on its own host.
                self.folder.put(f"{self.token}/here", b"1")
                yield
            finally:
                # The next split tries again.
                with contextlib.suppress(RunError):
                    self.folder.remove_tree(_STAGE)

    def stage(self) -> Scratch:
        """A new place for one dataset's files."""
        self._stages += 1
        return Scratch(self.folder, f"{self.token}/{self._stages}")

    def publish(
        self, run: str, ready: Mapping[str, tuple[Staged, str]], results: Mapping[str, str]
    ) -> dict[str, str]:
        """Replace the earlier split, and return each dataset's path.

        `ready` has the datasets' files and locations. Of one that could not be split, the earlier
        files stay if they were made from the same result: its source may be gone.
        """
        self._lock.check()
        before = self._recorded()
        stay = {
            path: entry
            for path, entry in before.items()
            if entry["dataset"] not in ready and entry["result"]
            if entry["result"] == results.get(entry["dataset"])
        }
        paths = _free_paths({name: _path(name, *each) for name, each in ready.items()}, stay)
        new = {path: {"dataset": name, "result": results[name]} for name, path in paths.items()}
        self._check_links([*before, *new])
        # If we are killed from here on, the next split knows all that may be lying about.
        doubtful = {path: {**entry, "result": ""} for path, entry in (before | new).items()}
        self._record(doubtful | stay, complete=False)
        # Old and new are never side by side, and kept rows never lack their flagged ones.
        for side in (KEPT, FLAGGED):
            list(self.folder.map(self._remove, [f"{side}/{p}" for p in doubtful if p not in stay]))
        for side in (FLAGGED, KEPT):
            moves = [
                (Target(ready[n][0].stage).name(side), f"{side}/{p}") for n, p in paths.items()
            ]
            list(self.folder.map(lambda move: self.folder.move(*move), moves))
        self._record(stay | new, complete=True, run=run)
        return paths

    def _remove(self, name: str) -> None:
        folder = self.folder
        if not folder.is_local:
            folder.remove_tree(name) if folder.is_folder(name) else folder.remove(name)
        elif os.path.lexists(folder.path(name)):
            # A folder of parts goes at once, and not part by part.
            folder.move(name, f"{self.token}/old-{digest(name)}")
            with contextlib.suppress(OSError):
                for parent in PurePosixPath(name).parents[:-2]:
                    os.rmdir(folder.path(str(parent)))

    def _check_links(self, paths: Iterable[str]) -> None:
        for parent in {posixpath.dirname(path) for path in paths}:
            for side in SIDES:
                if not _is_within(real := self._real(f"{side}/{parent}"), self._real(side)):
                    raise UsageError(
                        f"{self.folder}/{side}/{parent} leads to {real}. Remove the link."
                    )

    def _real(self, name: str) -> str:
        return identity(join_url(self.folder.url, name))

    def _recorded(self) -> dict[str, dict[str, str]]:
        try:
            files = json.loads(self.folder.get(SPLIT_MARKER) or b"")["files"]
            if all(
                _is_inner(path) and {*each} == {"dataset", "result"} for path, each in files.items()
            ):
                return dict(files)
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise RunError(
            f"{self.folder}/{SPLIT_MARKER} is damaged. Delete it with kept/ and flagged/, and "
            "split again."
        )

    def _record(self, files: Mapping[str, object], complete: bool, run: str | None = None) -> None:
        record = {"complete": complete, "run": run, "files": files}
        self.folder.put(SPLIT_MARKER, json.dumps(record, indent=1).encode())


def is_seen(folder: Store, token: str) -> bool:
    """Whether this machine reaches the folder that the submitter has opened."""
    with contextlib.suppress(RunError):
        return folder.get(f"{token}/here") is not None
    return False


def _is_within(path: str, folder: str) -> bool:
    return f"{path}/".replace(os.sep, "/").startswith(f"{folder}/".replace(os.sep, "/"))


def _is_inner(path: str) -> bool:
    return not {"", ".", ".."}.intersection(re.split(r"[/\\]", path))


def _path(dataset: str, staged: Staged, location: str) -> str:
    """A dataset's name as a path that stays inside the folder, and ends as its format asks."""
    name = dataset.replace("://", "/") if is_url(dataset) else dataset
    path = "/".join(map(_safe, filter(None, name.split("/")))) or "_"
    if staged.converted or (staged.is_folder and not location):
        return f"{path.removesuffix('.parquet')}.parquet"
    extension, compression = split_extension(path_of(location))
    if staged.is_folder or (extension, compression) == split_extension(path):
        return path
    endings = posixpath.basename(path_of(location)).split(".")[1:]
    return ".".join([path, *map(_safe, endings[-1 - bool(compression) :])])


def _safe(name: str) -> str:
    name = re.sub(r'[\0-\x1f\\:*?"<>|]' if os.name == "nt" else r"[\0-\x1f\\]", "_", name)
    if len(name.encode()) > _LONGEST_NAME:
        name = f"{name[:20]}-{digest(name)[:8]}-{name[-20:]}"
    return name if name.strip(".") else "_" * len(name)


def _free_paths(wanted: Mapping[str, str], taken: Iterable[str]) -> dict[str, str]:
    """Number the paths that another has, in any case, or that would lie inside another."""
    files = {path.casefold() for path in taken}
    folders = {str(parent) for path in files for parent in PurePosixPath(path).parents}
    paths = {}
    # A dataset whose name needs no change has the first claim to it.
    for dataset in sorted(wanted, key=lambda name: (wanted[name] != name, name)):
        path, names = "", wanted[dataset].split("/")
        for depth, name in enumerate(names, 1):
            stem, dot, ending = name.partition(".")
            number, own = 1, path + name
            while own.casefold() in files or (depth == len(names) and own.casefold() in folders):
                number += 1
                own = f"{path}{stem}-{number}{dot}{ending}"
            (files if depth == len(names) else folders).add(own.casefold())
            path = f"{own}/"
        paths[dataset] = path[:-1]
    return paths
