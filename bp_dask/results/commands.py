"""Commands that act on a finding, written so that they can be pasted into a shell."""

import os
import shlex
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bp_dask.results.causes import Cause


def command(*words: object) -> str:
    """'bp-dask accept 'my store' --row 7'."""
    return " ".join(["bp-dask", *(_quoted(str(word)) for word in words)])


def place(store: object) -> str:
    """A store as a command in this folder would name it, and never like an option."""
    path = str(store).removeprefix(os.getcwd() + os.sep)
    return f"./{path}" if path.startswith("-") else path


def accept_cause(store: str, cause: "Cause", run: str | None = None) -> str:
    """Accepts this kind of finding in this column, in later deliveries too."""
    kind = ["--kind", cause.kind] if cause.kind else []
    return command(*_accept(store, cause.dataset, run), "--column", cause.column, *kind)


def accept_row(store: str, dataset: str, row: int | str, run: str | None = None) -> str:
    """A row's number holds for one run only; without `run`, for the latest."""
    return command(*_accept(store, dataset, run), "--row", row)


def _accept(store: str, dataset: str, run: str | None) -> list[str]:
    return ["accept", store, *(["--run", run] if run else []), "--dataset", dataset]


def _quoted(word: str) -> str:
    """What cannot be printed would not survive a terminal or a clipboard, so it goes as bytes."""
    if word.isprintable():
        # shlex leaves a leading = bare, which zsh expands.
        return f"'{word}'" if word[:1] == "=" and "'" not in word else shlex.quote(word)
    marks = (
        mark
        if mark.isprintable() and mark not in "\\'!"
        else "".join(f"\\{byte:03o}" for byte in os.fsencode(mark))
        for mark in word
    )
    return f"$'{''.join(marks)}'"
