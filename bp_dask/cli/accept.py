"""`bp-dask accept`: say that a finding is fine."""

import click

from bp_dask.cli.printing import plain
from bp_dask.cli.show import run_option


@click.command("accept")
@click.argument("store")
@click.option("--incident", "incidents", multiple=True, metavar="NAME", help="This incident.")
@click.option("--row", "rows", multiple=True, type=int, metavar="N", help="This flagged row.")
@click.option("--id", "ids", multiple=True, metavar="ID", help="The flagged row with this id.")
@click.option("--kind", metavar="KIND", help="Every incident or reason of this kind.")
@click.option("--column", metavar="NAME", help="Every finding in this column, or those of --kind.")
@click.option(
    "--dataset",
    metavar="NAME",
    help="The row's dataset; or the one to whose series --kind and --column apply.  [default: all]",
)
@run_option
@click.option("--list", "listing", is_flag=True, help="List what is accepted.")
@click.option("--undo", multiple=True, metavar="NAME", help="Take back what --list names so.")
def command(
    store: str,
    incidents: tuple[str, ...],
    rows: tuple[int, ...],
    ids: tuple[str, ...],
    kind: str | None,
    column: str | None,
    dataset: str | None,
    run: str | None,
    listing: bool,
    undo: tuple[str, ...],
) -> None:
    """Mark an incident, a row, or a kind of finding in a column as fine.

    It is then no longer listed as news or sent. This can be used while a scan runs.

    \b
    Examples:
      bp-dask accept results --incident 3fa9c1d2
      bp-dask accept results --dataset orders.csv --row 1969
      bp-dask accept results --dataset orders.csv --column note --kind blanks
    """
    from bp_dask.cli.listing import print_table
    from bp_dask.errors import UsageError
    from bp_dask.history import accepted
    from bp_dask.history.incidents import History
    from bp_dask.results import accepting
    from bp_dask.results.results import Results

    if sum(map(bool, (incidents, rows or ids, kind or column, listing, undo))) != 1:
        raise UsageError(
            "Give one of --incident, --row or --id, --kind or --column, --list, --undo."
        )
    results = Results(store, run)
    if run is None and results.status != "complete" and results.previous_run:
        # What the user has seen is the last run that ended, not the one that is going on.
        results = Results(store, results.previous_run)
    if listing:
        found = accepted.Accepted(results.store).all
        if found:
            print_table(["name", "since", "what"], [(a.name, a.since[:10], a.text) for a in found])
        else:
            click.echo("Nothing is accepted.")
    for name in undo:
        click.echo(plain(f"No longer accepted: {accepted.undo(results.store, name).text}"))
    new = []
    for name in incidents:
        try:
            new.append(accepting.of_incident(results, name))
        except UsageError:
            # A night without any input leaves no run to hold its incident.
            absences = {row["incident"]: row for row in History(results.store).next_absences()}
            if not (late := absences.get(name)):
                raise
            text = f"{late['dataset']}: {late['message']}"
            new.append(accepted.Acceptance(late["series"], text, incident=name))
    if rows or ids:
        new += accepting.of_rows(results, dataset, rows, ids)
    if kind or column:
        new.append(accepting.of_kind(results, dataset, kind, column))
    for each in new:
        accepted.add(results.store, each)
        click.echo(plain(f"Accepted as {each.name}: {each.text}"))
