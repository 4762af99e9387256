"""Connect, plan and run. This is the only package that knows Dask."""
