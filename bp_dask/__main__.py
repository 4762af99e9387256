"""The `bp-dask` program, which is also `python -m bp_dask`."""

import sys

from bp_dask import startup


def run() -> None:
    startup.collect_seldom()
    # These take no table from pandas.
    if sys.argv[1:2] in (["scan"], ["run"], ["show"]):
        startup.hide_pandas()
    from bp_dask.cli.main import main

    main(prog_name="bp-dask")


if __name__ == "__main__":
    run()
