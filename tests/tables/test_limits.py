"""Past a limit every format is refused, in a process that may take no more than 1 GB."""

import json
import subprocess
import sys

import pytest

from tests.tables import oversized
from tests.tables.files import write

# The cap is on top of what the libraries reserve as they load, most of which they never touch.
READER = """
import json, pathlib, resource, sys, time
import psutil, pyarrow.parquet, python_calamine, scipy.sparse
from bp_dask.errors import DatasetError
from bp_dask.pipeline.encode import read_table
from bp_dask.sources.discovery import discover

cap = psutil.Process().memory_info().data + 800 * 10**6
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 10, resource.RLIM_INFINITY))
    print(path.name, file=sys.stderr, flush=True)
    try:
        said = len(read_table(discover(path).sources[0]).X)
    except DatasetError as error:
        said = str(error)
    print(json.dumps([path.name, said]), flush=True)
"""


def read_under_caps(folder):
    """Return each file's error, or its number of rows."""
    script = f"import os; os.environ['ARROW_DEFAULT_MEMORY_POOL'] = 'system'{READER}"
    done = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-500:]
    return dict(map(json.loads, done.stdout.splitlines()))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_every_format_is_refused_within_ten_seconds_and_a_gigabyte(tmp_path):
    files = oversized.files()
    said = read_under_caps(write(tmp_path, files))
    assert said.keys() == files.keys()
    assert not {name: text for name, text in said.items() if "limit" not in str(text)}
