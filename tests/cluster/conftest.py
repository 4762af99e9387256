import contextlib
import os
import signal
import subprocess
import time

import pytest

from tests.cluster.validators import PATH, tool


@pytest.fixture
def start_recipe(tmp_path):
    """Start a recipe in a process group of its own, with tmp_path first on its PATH."""
    tool("openssl")
    started = []

    def start(*command):
        environment = {**os.environ, "PATH": f"{tmp_path}{os.pathsep}{PATH}"}
        started.append(subprocess.Popen(command, env=environment, start_new_session=True))
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def wait_until():
    def wait(condition, recipe):
        deadline = time.monotonic() + 180
        while not condition():
            assert recipe.poll() is None, "the recipe ended"
            assert time.monotonic() < deadline
            time.sleep(0.1)

    return wait
