"""Groups of flags that several commands share. A flag that is not given is None or empty."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def _group(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


detector_options = _group(
    click.option(
        "--method",
        type=click.Choice(["rbp", "bp", "ebp", "ocp"]),
        help="The detector.  [default: rbp]",
    ),
    click.option(
        "--scale",
        type=click.Choice(["standard", "minmax", "robust", "none"]),
        help="How columns are scaled.  [default: standard]",
    ),
    click.option("--seed", type=int, metavar="N", help="Seed of an ensemble.  [default: 0]"),
    click.option(
        "--contamination",
        type=float,
        metavar="FRACTION",
        help="Flag this share of the rows instead of using a fence.",
    ),
    click.option(
        "--fence", type=float, metavar="K", help="The fence's multiplier; higher flags fewer rows."
    ),
    click.option("--n-estimators", type=int, metavar="N", help="Members of an ensemble."),
    click.option(
        "--max-samples", type=int, metavar="N", help="Rows that each member is fitted on."
    ),
    click.option(
        "--depth-weight/--no-depth-weight", default=None, help="Weight scores by peeling depth."
    ),
)

reading_options = _group(
    click.option("--label", metavar="COLUMN", help="True labels, used only to measure accuracy."),
    click.option("--outlier-value", metavar="VALUE", help="The label that marks an outlier."),
    click.option("--id", metavar="COLUMN", help="Identifiers to keep beside the scores."),
    click.option("--ignore", metavar="COLUMN", multiple=True, help="Leave out; may be repeated."),
    click.option(
        "--columns", metavar="COLUMN", multiple=True, help="Use only these; may be repeated."
    ),
    click.option(
        "--missing",
        type=click.Choice(["impute", "error"]),
        help="What a missing value leads to.  [default: impute]",
    ),
    click.option(
        "--na", metavar="VALUE", multiple=True, help="Count as missing, like -999; may be repeated."
    ),
    click.option("--sheet", metavar="NAME", help="A workbook's sheet, by name or number from 1."),
    click.option(
        "--delimiter", metavar="MARK", help="A character, or comma, semicolon, tab, pipe or space."
    ),
    click.option("--decimal", metavar="MARK", help="The decimal mark: '.' or ','."),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as utf-8 or cp1252."),
    click.option(
        "--header", type=int, metavar="LINE", help="Line of the column names, from 1; 0 for none."
    ),
)

cluster_options = _group(
    click.option(
        "--workers",
        type=click.IntRange(min=0),
        metavar="N",
        help="Start N local workers; 0 stays in this process.  [default: by the size of the job]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address."),
    click.option("--scheduler-file", metavar="FILE", help="Use the cluster that this file names."),
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
