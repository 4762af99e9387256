"""The commands that findings offer, through a real shell."""

import shutil
import subprocess

import pytest

from bp_dask.results.commands import command, place

WORDS = ["two words", "it's", '"$HOME"', "$(echo x)", "`echo y`", "a;b|c&", "*", "~", "!!", "=ls"]
WORDS += ["back\\slash", "line\nbreak", "tab\t1 it's", "\x1b[1m!", "né\u00a0e", "\u202eab", ""]


@pytest.mark.skipif(not shutil.which("bash"), reason="no bash on the PATH")
def test_every_word_arrives_as_it_is_and_the_line_can_be_printed():
    line = command(*WORDS)
    assert line.isprintable()
    script = "bp-dask() { printf '%s\\0' \"$@\"; }; " + line
    printed = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
    assert printed.decode().split("\0")[:-1] == WORDS


def test_a_store_is_never_named_like_an_option(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert place(tmp_path / "results") == "results"
    assert place(tmp_path / "-r") == "./-r"
