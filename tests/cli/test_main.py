"""The frame around the commands."""

import subprocess
import sys

import pytest
from click.testing import CliRunner

from bp_dask import __version__
from bp_dask.cli.main import COMMANDS, main

HEAVY = {"numpy", "numba", "pandas", "pyarrow", "sklearn", "dask", "fsspec", "pydantic", "rich"}


def test_no_help_page_imports_anything_heavy():
    code = (
        "import sys\n"
        "from bp_dask.cli.main import COMMANDS, main\n"
        "for command in ([], *([name] for name in COMMANDS)):\n"
        "    main([*command, '--help'], standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)\n"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.count("Usage:") == len(COMMANDS) + 1
    assert "click" in done.stderr.split()
    assert not HEAVY & set(done.stderr.split())


def test_help_describes_every_command_in_full():
    listing = CliRunner().invoke(main, ["--help"], terminal_width=80).output.split("Commands:")[1]
    assert all(f"\n  {name} " in listing for name in COMMANDS)
    assert "..." not in listing


def test_version():
    assert CliRunner().invoke(main, ["--version"]).output == f"bp-dask, version {__version__}\n"


@pytest.mark.parametrize("arguments", [["scna"], ["scan", "data"], ["scan", "--out", "x"]])
def test_wrong_usage_exits_with_2(arguments):
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 2
    assert "Error" in result.stderr
