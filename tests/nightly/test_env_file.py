import os
import random
from unittest import mock

import fsspec.config
import pytest

from bp_dask.errors import UsageError
from bp_dask.nightly.env_file import export, read_env_file


@pytest.fixture
def read(tmp_path):
    def read(text, **how):
        (tmp_path / "env").write_text(text, **how)
        return read_env_file(tmp_path / "job.toml", "env")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_are_taken_as_written(read, encoding):
    text = "A=p$x${y}#1é\n\n# note\nexport B = 'two words'  # note\nC=\n"
    variables = read(text, encoding=encoding, newline="\r\n")
    assert variables == {"A": "p$x${y}#1é", "B": "two words", "C": ""}


@pytest.mark.parametrize(
    "line",
    ["hunter2", "B: hunter2", "B='hunter2", "B=“hunter2”", "$env:B=hunter2", "set B=hunter2"],
)
def test_a_wrong_line_is_named_but_not_shown(read, line):
    with pytest.raises(UsageError, match="env: line 3 is not NAME=value") as caught:
        read(f"A=1\n\n{line}\n")
    assert "hunter2" not in str(caught.value)


def test_a_missing_file(tmp_path):
    with pytest.raises(UsageError, match=r"job.toml: env_file: cannot read .*nowhere"):
        read_env_file(tmp_path / "job.toml", "nowhere")


def test_the_environment_wins_unless_it_is_empty():
    os.environ.update(SET="shell", EMPTY="")
    export({"SET": "file", "EMPTY": "file", "UNSET": "file"})
    assert [os.environ[name] for name in ("SET", "EMPTY", "UNSET")] == ["shell", "file", "file"]


def test_libraries_that_are_already_imported_see_the_variables(tmp_path):
    import dask.config

    (tmp_path / "dask.yaml").write_text("from-file: 2\n")
    with mock.patch.dict(dask.config.config), mock.patch.dict(fsspec.config.conf):
        export({"DASK_OURS": "1", "DASK_CONFIG": str(tmp_path), "FSSPEC_OURS_KEY": "x"})
        assert (dask.config.get("ours"), dask.config.get("from-file")) == (1, 2)
        assert fsspec.config.conf["ours"] == {"key": "x"}


@pytest.mark.parametrize("quote", ["", "'", '"'])
def test_any_secret_arrives_unchanged(read, quote):
    rng = random.Random(0)
    marks = ["\\t", "\\n", "\\", " #", "#", "$x", "${y}", "=", " ", "\t", "é", "\x0c", "\u2028"]
    marks += [f"{mark}z" for mark in "'\""]
    secrets = {f"S{n}": f"a{''.join(rng.choices(marks, k=6))}z" for n in range(300)}
    secrets["LAST"] = "ends in\\"
    assert read("".join(f"{k}={quote}{v}{quote}\n" for k, v in secrets.items())) == secrets


def test_a_value_in_quotes_may_span_lines(read):
    assert read('KEY="one\n\n#two\n"\nB=1') == {"KEY": "one\n\n#two\n", "B": "1"}
    with pytest.raises(UsageError, match="line 1"):
        read("A='open\nB='closed'\n")


def test_what_looks_like_a_comment_is_kept_and_pointed_out(read, caplog):
    assert read("A=1\nB=hunter2 # mine\n")["B"] == "hunter2 # mine"
    assert "line 2" in caplog.text
    assert "hunter2" not in caplog.text
