import os
import shutil
import subprocess
import sys
from pathlib import Path

from bp_dask.core import compiler

PROGRAM = """
from numba import types
from callee import factor
import compiler

@compiler.entry(types.int64)
def times(x):
    return x * factor()

compiler.load_entries(lambda: print("compiling"))
print(times(7))
"""
CALLEE = "from compiler import internal\n@internal\ndef factor():\n    return {}\n"


def prepare(folder):
    shutil.copy(compiler.__file__, folder)
    Path(folder, "program.py").write_text(PROGRAM)
    Path(folder, "callee.py").write_text(CALLEE.format(2))


def run(folder, **environment):
    command = [sys.executable, "-B", "program.py"]
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    return subprocess.check_output(command, cwd=folder, env=inherited | environment).split()


def test_compiles_once_and_again_when_a_callee_changes(tmp_path):
    prepare(tmp_path)
    assert run(tmp_path) == [b"compiling", b"14"]
    assert run(tmp_path) == [b"14"]
    (tmp_path / "callee.py").write_text(CALLEE.format(3))
    assert run(tmp_path) == [b"compiling", b"21"]


def test_runs_where_no_cache_can_be_written(tmp_path):
    prepare(tmp_path)
    # A file in a folder's place stops root too, as permissions would not.
    (blocked := tmp_path / "__pycache__").touch()
    for _ in range(2):
        output = run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
        assert output == [b"compiling", b"14"]
