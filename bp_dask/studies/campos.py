"""The paper's comparison on the semantic collection of Campos et al. (2016)."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.events import Listener, Notice, log_event
from bp_dask.errors import DatasetError, UsageError
from bp_dask.pipeline.encode import build_table
from bp_dask.sources.archives import close_archives
from bp_dask.sources.discovery import discover
from bp_dask.sources.source import Source
from bp_dask.studies.generators import Sample
from bp_dask.studies.methods import choose_methods, describe_scale
from bp_dask.studies.output import StudyResults, write_tables
from bp_dask.studies.published import published
from bp_dask.studies.running import Cluster, Dataset, Location, Study, check_count, run_study
from bp_dask.studies.summary import Section
from bp_dask.tables.options import READER_VERSION, ReadOptions
from bp_dask.urls import redact

# The paper averages the normalised versions without duplicates, at every outlier rate.
_VERSION = re.compile(r"(?:^|/)((\w+?)_withoutdupl_norm_\d\d_v\d\d\.arff)(?:\.\w+)?$")
_OPTIONS = ReadOptions(label="outlier", id="id")
_HOME = "https://www.dbs.ifi.lmu.de/research/outlier-evaluation/"


def study_campos(
    sources: Location | Sequence[Location],
    out: Location,
    *,
    methods: Sequence[str] | None = None,
    scale: str = "none",
    seed: int = 0,
    on_event: Listener = log_event,
    **cluster: Unpack[Cluster],
) -> StudyResults:
    """Run each method on the Campos files found in `sources`: folders, archives or globs."""
    methods = choose_methods(methods, on_event)
    check_count("seed", seed, 0)
    scaled = describe_scale(scale)
    placement = Placement(**cluster)
    given = [str(each) for each in (sources if isinstance(sources, list | tuple) else [sources])]
    shown = [redact(source) for source in given]
    try:
        datasets, unreadable = _read_all(discover(given, exclude=[str(out)]).sources, seed)
    finally:
        close_archives()
    if not datasets:
        cause = f" ({unreadable[0][1]})" if unreadable else ""
        raise UsageError(
            f"found no readable file named like Pima_withoutdupl_norm_05_v01.arff in "
            f"{', '.join(shown)}{cause}. Name the folder or archives of the collection at {_HOME}"
        )

    paper = published("campos")
    families, in_paper = {dataset.group for dataset in datasets}, set(paper["group"])
    description = f"Files: {len(datasets):,}.{scaled}"
    if absent := ", ".join(sorted(in_paper - families)):
        description += f" Families of the paper that are missing: {absent}."
        on_event(Notice(f"Going on without these families of the paper: {absent}"))
    cases = {dataset.name: [dataset] for dataset in datasets}
    study = Study(
        "campos", cases, methods, {"seed": seed}, scale, sources=shown, unreadable=unreadable
    )
    measured = run_study(study, out, placement, on_event)

    # Families that the paper leaves out (Wilt) would spoil the comparison of averages.
    extra = sorted(families - in_paper) if families & in_paper else []
    every = Section("all", "All files", sorted(families), not_averaged=extra)
    sections = [
        every._replace(metrics=(*every.metrics, "fit_seconds")),
        every._replace(name="10%", title="Files with 10% outliers", datasets=r"_10_v\d\d\."),
    ]
    return write_tables(study.name, measured, sections, paper, description)


def _read_all(sources: Sequence[Source], seed: int) -> tuple[list[Dataset], list[tuple[str, str]]]:
    """Read here, not on the workers: the files are small, and an archive is read best in order."""
    datasets: dict[str, Dataset] = {}
    unreadable = []
    for source in sources:
        match = _VERSION.search(source.name)
        if match is None:
            if source.problem:
                unreadable.append((source.name, source.problem))
        # An archive often lies beside its unpacked copy, and a file must count only once.
        elif match[1] not in datasets:
            try:
                datasets[match[1]] = _read(source, match[1], match[2], seed)
            except DatasetError as error:
                unreadable.append((source.name, str(error)))
    return list(datasets.values()), unreadable


def _read(source: Source, name: str, family: str, seed: int) -> Dataset:
    cells = source.read(_OPTIONS)
    # A scan would leave constant columns out, but the paper's bandwidth of 1/p counts them.
    features = [column for column in cells.data.column_names if column not in ("id", "outlier")]
    table = build_table(cells, replace(_OPTIONS, columns=tuple(features)))
    assert table.labels is not None
    fingerprint = f"campos {READER_VERSION} {table.fingerprint}"
    make = partial(Sample, table.X, table.labels)
    # With one seed for all, a family's mean would rest on a single draw of EBP's column subsets.
    own_seed = zlib.crc32(name.encode(), seed) % 2**31
    return Dataset(name, family, fingerprint, make, table.X.shape, own_seed)
