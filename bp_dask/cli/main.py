"""The `bp-dask` command, which is also `dask bp`."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from bp_dask import __version__
from bp_dask.cli.printing import plain
from bp_dask.engine.cluster.local import allow_forking
from bp_dask.errors import BPDaskError, DatasetError, UsageError

COMMANDS = (
    "demo",
    "scan",
    "show",
    "export",
    "report",
    "accept",
    "split",
    "run",
    "schedule",
    "doctor",
    "study",
)
INTERRUPTED = 130


class _Commands(click.Group):
    """Loads each command from its module on demand, and turns our errors into exit codes."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            # Click suggests the nearest name among those that are loaded.
            self.commands = {name: _load(name) for name in COMMANDS}
            return None
        return _load(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        # Click would cut each description to one line.
        with formatter.section("Commands"):
            formatter.write_dl([(name, _load(name).get_short_help_str(200)) for name in COMMANDS])

    def invoke(self, ctx: click.Context) -> Any:
        allow_forking()
        _quieten_dask()
        try:
            with _termination_as_interrupt():
                return super().invoke(ctx)
        except BPDaskError as error:
            click.echo(f"Error: {plain(str(error), lines=True)}", err=True)
            ctx.exit(_exit_code(error))
        except KeyboardInterrupt:
            click.echo("\nInterrupted. The same command resumes where this one stopped.", err=True)
            ctx.exit(INTERRUPTED)


def _load(name: str) -> click.Command:
    return import_module(f"bp_dask.cli.{name}").command


def _quieten_dask() -> None:
    """Drop the tracebacks that Dask's client logs about a failure which we report ourselves."""
    for name in ("distributed.client", "asyncio"):
        # Importing Dask sets the levels anew, but leaves the filters.
        logging.getLogger(name).addFilter(_is_critical)


def _is_critical(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.CRITICAL


def _exit_code(error: BPDaskError) -> int:
    if isinstance(error, UsageError):
        return 2
    return 3 if isinstance(error, DatasetError) else 1


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Let systemd, Kubernetes and `kill` end a run as tidily as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@click.group("bp", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bp-dask")
def main() -> None:
    """Find outlier rows in collections of tables, with Boundary Peeling on Dask.

    \b
    Exit codes:
      0  every dataset was scanned
      1  the run could not go on
      2  wrong usage or a wrong job file
      3  some datasets failed; the others are stored
      4  an alert rule fired, and nothing failed
    """
