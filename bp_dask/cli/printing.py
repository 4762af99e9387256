"""Text for a terminal: users' words made harmless, and the summary of a run."""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from bp_dask.store.wording import counted

if TYPE_CHECKING:
    from bp_dask.nightly.alerts import Finding
    from bp_dask.store.results import Results

# Control characters, those that reverse the text's direction, and undecodable bytes of file names.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LISTED = 10
_NAME_WIDTH = 60


def plain(text: str, lines: bool = False) -> str:
    """Spell out what a terminal would obey; with `lines`, line breaks stay."""
    pieces = text.split("\n") if lines else [text]
    return "\n".join(_UNSAFE.sub(lambda found: ascii(found[0])[1:-1], piece) for piece in pieces)


def duration(seconds: float) -> str:
    """'4.2 s', '35 s', '12 min', '3.5 h'."""
    if seconds < 100:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def print_summary(results: "Results", findings: Sequence["Finding"] = ()) -> None:
    """Print a run in a few lines, however many datasets it has."""
    datasets = results.store.require(f"datasets/{results.run}").to_pylist()
    scored = [each for each in datasets if each["status"] == "ok"]
    sections = [
        list(_table(scored)),
        _listed("Warning", [f"{d['dataset']}: {text}" for d in scored for text in d["warnings"]]),
        _listed("Failed", [_failure(each) for each in datasets if each["status"] != "ok"]),
        _listed("Alert", [finding.message for finding in findings]),
        list(_totals(results, scored)),
    ]
    click.echo("\n\n".join("\n".join(map(plain, lines)) for lines in sections if lines))


def _table(scored: list[dict[str, Any]]) -> Iterator[str]:
    if not scored:
        return
    top = sorted(scored, key=lambda each: -(each["outlier_rate"] or 0))[:_LISTED]
    labelled = any(each["auc"] is not None for each in top)
    rows = [["dataset", "rows", "columns", "outliers", "rate", "auc" if labelled else ""]]
    for each in top:
        name = plain(each["dataset"])
        rows.append(
            [
                name if len(name) <= _NAME_WIDTH else "..." + name[3 - _NAME_WIDTH :],
                *(f"{each[count]:,}" for count in ("rows", "columns", "outliers")),
                f"{each['outlier_rate'] or 0:.1%}",
                "" if each["auc"] is None else f"{each['auc']:.3f}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *figures in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]).rstrip()
    if len(scored) > len(top):
        yield f"... and {len(scored) - len(top):,} more, none with a higher rate"


def _listed(title: str, texts: list[str]) -> list[str]:
    more = [f"... and {len(texts) - _LISTED:,} more"] if len(texts) > _LISTED else []
    return [f"{title}: {text}" for text in texts[:_LISTED]] + more


def _failure(dataset: dict[str, Any]) -> str:
    name, error = dataset["dataset"], dataset["error"]
    return error if error.startswith(name) else f"{name}: {error}"


def _totals(results: "Results", scored: list[dict[str, Any]]) -> Iterator[str]:
    record = results.record
    notes = [f"{record[kind]:,} {kind}" for kind in ("reused", "failed") if record[kind]]
    yield (
        f"Scanned {counted(record['datasets'], 'dataset')}"
        + (f" ({', '.join(notes)})" if notes else "")
        + f" in {duration(record['seconds'] or 0)}: "
        + f"{counted(record['outliers'], 'outlier')} in {counted(record['rows'], 'row')}."
    )
    if len(aucs := [each["auc"] for each in scored if each["auc"] is not None]) > 1:
        yield f"Mean AUC {sum(aucs) / len(aucs):.3f} over {len(aucs):,} datasets with labels."
    if scored:
        yield f"See the flagged rows with: bp-dask show {shlex.quote(_short(str(results.store)))}"


def _short(store: str) -> str:
    return store.removeprefix(os.getcwd() + os.sep)
