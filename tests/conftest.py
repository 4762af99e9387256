"""Fixtures for every test: a cluster of real processes, S3 on loopback, and the benchmark data."""

import os
import shutil
import signal
import socket
import uuid
from pathlib import Path

import pytest

from bp_dask.store.store import Store
from tests.processes import Cluster


@pytest.fixture(scope="session", autouse=True)
def s3_port():
    """Keep a port for moto, and keep every test from the developer's own cloud and cluster."""
    with socket.socket() as reserved, pytest.MonkeyPatch.context() as patch:
        reserved.bind(("127.0.0.1", 0))
        for name in list(os.environ):
            if name.startswith(("AWS_", "FSSPEC_", "DASK_SCHEDULER")):
                patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", "http://{}:{}".format(*reserved.getsockname()))
        patch.setenv("AWS_ACCESS_KEY_ID", "testing")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "testing")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield reserved


@pytest.fixture(scope="session", autouse=True)
def _interruptible():
    """A shell's background job ignores Ctrl-C, and so would the commands that tests start."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """`dask scheduler` and two `dask worker`s on loopback. Use `.address`; do not disturb it."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.start_scheduler()
        started.start_workers(2)
        yield started


@pytest.fixture(scope="session")
def client(cluster):
    from distributed import Client

    with Client(cluster.address, set_as_default=False) as connected:
        yield connected


@pytest.fixture(scope="session")
def s3_server(s3_port):
    """Start moto where the environment of every test and worker says that S3 is."""
    from moto.server import ThreadedMotoServer

    port = s3_port.getsockname()[1]
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=port, verbose=False)
    s3_port.close()
    server.start()
    yield {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
    server.stop()


@pytest.fixture
def s3(s3_server):
    """The URL of a new bucket."""
    import s3fs

    bucket = f"test-{uuid.uuid4().hex}"
    s3fs.S3FileSystem().mkdir(bucket)
    return f"s3://{bucket}"


@pytest.fixture(scope="session")
def minio_server(tmp_path_factory):
    """A real MinIO server on loopback, as the variables that lead to it."""
    if not shutil.which("minio"):
        pytest.skip("minio is not on the PATH; conda-forge has it as minio-server")
    with Cluster(tmp_path_factory.mktemp("minio")) as processes:
        yield processes.start_minio()


@pytest.fixture
def minio(minio_server, monkeypatch):
    """The URL of a new bucket on MinIO.

    S3 is MinIO for this test and the processes that it starts, but not for the shared `cluster`.
    """
    import s3fs

    for name, value in minio_server.items():
        monkeypatch.setenv(name, value)
    # An instance keeps the endpoint that it first saw.
    s3fs.S3FileSystem.clear_instance_cache()
    bucket = f"test-{uuid.uuid4().hex}"
    s3fs.S3FileSystem().mkdir(bucket)
    yield f"s3://{bucket}"
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture(scope="session")
def benchmark_data():
    """The folder that holds campos/ and adbench/."""
    if not os.environ.get("BP_DASK_DATA"):
        pytest.skip("set BP_DASK_DATA to the folder that holds campos/ and adbench/")
    return Path(os.environ["BP_DASK_DATA"])


@pytest.fixture(params=["local", "s3", "minio"])
def store(request, tmp_path):
    """An empty place for a store, on disk, moto and MinIO, named like a pattern."""
    place = tmp_path if request.param == "local" else request.getfixturevalue(request.param)
    return Store(f"{place}/my [1] store")
