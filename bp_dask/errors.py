"""The errors that we raise on purpose. Each message names the place and the cure."""


class BPDaskError(Exception):
    """Base of every error that bp-dask raises on purpose."""


class UsageError(BPDaskError, ValueError):
    """An argument, flag or job file is wrong; nothing was started. Exit code 2."""


class RunError(BPDaskError, RuntimeError):
    """The run cannot go on: no cluster, or a store that cannot be used. Exit code 1."""


class DatasetError(BPDaskError, ValueError):
    """One dataset cannot be read or scored; the others go on. Exit code 3."""
