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


def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path):
    def with_a_hole(data):
        start = data.index(b"\x7fELF") if b"\x7fELF" in data else len(data) // 2
        return data[: start + 64] + bytes(200) + data[start + 264 :]

    prepare(tmp_path)
    run(tmp_path)
    for suffix, damage in [
        ("nbi", lambda data: b""),
        ("nbc", lambda data: data[: len(data) // 2]),
        ("nbc", with_a_hole),
    ]:
        [file] = tmp_path.glob(f"__pycache__/*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert run(tmp_path) == [b"compiling", b"14"]
    assert run(tmp_path) == [b"14"]


def test_compiles_although_jit_is_disabled_for_other_code(tmp_path):
    prepare(tmp_path)
    # numba compiles its own `sum` only when it meets it.
    (tmp_path / "callee.py").write_text(
        "import numpy\n" + CALLEE.format("int(numpy.ones(2).sum())")
    )
    with (tmp_path / "program.py").open("a") as program:
        program.write("import numba\nprint(type(numba.njit(lambda: 1)).__name__)\n")
    assert run(tmp_path, NUMBA_DISABLE_JIT="1") == [b"compiling", b"14", b"function"]
