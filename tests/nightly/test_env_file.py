import os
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
