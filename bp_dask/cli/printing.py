"""Text for a terminal: users' words made harmless, and the summary of a run."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from bp_dask.results.commands import command, place
from bp_dask.results.describing import describe_outliers, pressing
from bp_dask.wording import and_more, counted

if TYPE_CHECKING:
    from bp_dask.nightly.alerts import Finding
    from bp_dask.results.results import Results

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
    incidents = [row for row in results.all_incidents if not row["lasting"]]
    sections = [
        _listed("Incident", [f"{row['dataset']}: {row['message']}" for row in incidents]),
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
    top = sorted(scored, key=pressing)[:_LISTED]
    graded = any(each["strong_outliers"] is not None for each in top)
    counts = ["rows", "columns", "outliers", *["strong_outliers"] * graded]
    labelled = any(each["auc"] is not None for each in top)
    rows = [
        [
            "dataset",
            *(count.partition("_")[0] for count in counts),
            "rate",
            "auc" if labelled else "",
        ]
    ]
    for each in top:
        name = plain(each["dataset"])
        rows.append(
            [
                name if len(name) <= _NAME_WIDTH else "..." + name[3 - _NAME_WIDTH :],
                *(f"{each[count] or 0:,}" for count in counts),
                f"{each['outlier_rate'] or 0:.1%}",
                "" if each["auc"] is None else f"{each['auc']:.3f}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *figures in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]).rstrip()
    if len(scored) > len(top):
        beaten = "more strong outliers" if top[0]["strong_outliers"] else "a higher rate"
        yield and_more(len(scored) - len(top), "... ") + f", none with {beaten}"


def _listed(title: str, texts: list[str]) -> list[str]:
    more = [and_more(len(texts) - _LISTED, "... ")] if len(texts) > _LISTED else []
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
        + f"{describe_outliers(record)} in {counted(record['rows'], 'row')}."
    )
    if len(aucs := [each["auc"] for each in scored if each["auc"] is not None]) > 1:
        yield f"Mean AUC {sum(aucs) / len(aucs):.3f} over {len(aucs):,} datasets with labels."
    if scored:
        yield f"See the flagged rows with: {command('show', place(results.store))}"
