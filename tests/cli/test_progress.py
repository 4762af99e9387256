"""Progress as plain lines, and as a bar on a terminal."""

import sys

from bp_dask.cli import progress as module
from bp_dask.cli.progress import progress
from bp_dask.engine.events import Advanced, Compiling, Connected, Finished, Notice, Planned


def test_lines_tell_the_news_once_and_the_time_left_now_and_then(capsys, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(module, "monotonic", lambda: clock[0])
    with progress() as show:
        for seconds, event in [
            (0, Planned(3, 10.0, reused=5)),
            (4, Connected(2, 4, "http://127.0.0.1:1/status", local=True)),
            (4, Compiling()),
            (4, Compiling()),
            (5, Finished("a", 1.0)),
            (24, Finished("b", 1.0)),
            (25, Advanced(added=10.0)),
            (44, Advanced(8.0)),
        ]:
            clock[0] = seconds
            show(event)
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == [
        "3 datasets to compute, 5 reused.",
        "Started a local cluster: 2 workers, 4 threads. Dashboard: http://127.0.0.1:1/status",
    ]
    assert lines[2].startswith("Compiling")
    assert lines[3:] == ["2 of 3 datasets, about 80 s left", "2 of 3 datasets, about 40 s left"]


def test_a_terminal_gets_a_bar_and_names_stay_text(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress() as show:
        show(Planned(2, 2.0))
        show(Finished("a", 1.0))
        show(Notice("[red]x.csv"))
    text = capsys.readouterr().err
    assert "━" in text
    assert "1 of 2 datasets, about" in text
    assert "[red]x.csv" in text
