"""The report: one HTML file that holds its own styles, script and data."""

import base64
import hashlib
import json
import os
from importlib.resources import files

import jinja2

from bp_dask import __version__
from bp_dask.errors import UsageError
from bp_dask.report.content import news, page_data
from bp_dask.report.incidents import incidents
from bp_dask.results import describing
from bp_dask.results.export import check_destination
from bp_dask.results.results import Results
from bp_dask.store.files import split_file


def write_report(results: Results, out: str | os.PathLike[str]) -> None:
    """Write a run's report to a file or URL, whole or not at all."""
    folder, name = split_file(out)
    if not name.lower().endswith((".html", ".htm")):
        raise UsageError(f"The report is an HTML file, so {name!r} must end in .html.")
    check_destination(results, folder, name)
    folder.put(name, _render(results).encode(errors="backslashreplace"))


def _render(results: Results) -> str:
    data = page_data(results)
    script = "".join(map(_asset, ("charts.js", "evidence.js", "causes.js", "report.js")))
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["grouped"] = "{:,}".format
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    failed = [dataset for dataset in data["datasets"] if dataset["error"] is not None]
    return environment.from_string(_asset("report.html")).render(
        store=str(results.store),
        store_name=str(results.store).rstrip("/").rpartition("/")[2],
        run=results.record,
        settings={
            name: value
            for name, value in json.loads(results.record["settings"]).items()
            if value not in (None, [], {})
        },
        unfinished=describing.describe_unfinished(results.record),
        previous=data["times"][-2] if results.previous_run else None,
        incidents=incidents(results),
        learning=describing.describe_learning(results.record),
        news=news(results),
        failed=sorted(failed, key=lambda dataset: "newly_failing" not in dataset["changes"]),
        data=data,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )


def _asset(name: str) -> str:
    return (files("bp_dask.report") / "page" / name).read_text(encoding="utf-8")
