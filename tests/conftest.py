"""Fixtures for every test: a cluster of real processes, S3 on loopback, and the benchmark data."""

import os
import uuid
from pathlib import Path

import pytest

from tests.processes import Cluster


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
def s3_server():
    """The environment that leads to a moto server."""
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    yield {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    server.stop()


@pytest.fixture
def s3(s3_server, monkeypatch):
    """The URL of a new bucket, for this process and those that it starts from now on."""
    import s3fs

    for name, value in s3_server.items():
        monkeypatch.setenv(name, value)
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
