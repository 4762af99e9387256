"""`python -m bp_dask` is the `bp-dask` command."""

from bp_dask.cli.main import main

if __name__ == "__main__":
    main(prog_name="bp-dask")
