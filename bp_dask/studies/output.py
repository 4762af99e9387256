"""Write a study's tables into its store, as Parquet and Markdown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

from bp_dask.studies import markdown
from bp_dask.studies.running import Measured
from bp_dask.studies.summary import Section, summarise

FOLDER = "studies"


@dataclass(frozen=True)
class StudyResults:
    """What a study found.

    `measurements` has a row for each dataset and method, `summary` their averages beside the
    paper's, and `overview` the short form of those in Markdown. `files` says what was written.
    """

    measurements: pd.DataFrame = field(repr=False)
    summary: pd.DataFrame = field(repr=False)
    overview: str = field(repr=False)
    files: Sequence[str]
    failures: Mapping[str, str]


def write_tables(
    name: str,
    measured: Measured,
    sections: Sequence[Section],
    paper: pd.DataFrame | None,
    description: str,
) -> StudyResults:
    """Summarise the measurements, and replace the study's three files."""
    store, measurements, failures = measured
    summary = summarise(measurements, sections, paper)
    if failures:
        description += f" Left out because they failed: {len(failures):,}."
    overview = f"{description}\n\n{markdown.overview(summary, sections)}"
    page = f"# Study: {name}\n\n## Averages\n\n{overview}\n\n## By group\n\n"
    page += f"{markdown.details(summary, sections)}\n"
    stem = f"{FOLDER}/{name}"
    store.put(f"{stem}.md", page.encode())
    for suffix, frame in (("", summary), ("-measurements", measurements)):
        store.write_table(stem + suffix, pa.Table.from_pandas(frame, preserve_index=False))
    files = [f"{store}/{stem}{end}" for end in (".md", ".parquet", "-measurements.parquet")]
    return StudyResults(measurements, summary, overview, files, failures)
