"""The one-machine recipe, run as its header says."""

import json
import os
import socket
import ssl
import subprocess
import sys

import numpy as np
import psutil
import pytest

from bp_dask import read_results, scan
from tests.cluster.validators import ROOT


def test_scan_through_the_tls_cluster(tmp_path, start_recipe, wait_until):
    folder, table = tmp_path / "it's a cluster", tmp_path / "table.npy"
    np.save(table, np.random.default_rng(0).normal(size=(80, 3)))
    alone = scan(table, tmp_path / "alone", method="bp", workers=0).scores()

    recipe = start_recipe(ROOT / "cluster/local/start.sh", folder, "2")
    file = folder / "scheduler.json"
    wait_until(lambda: file.exists() and file.read_text().endswith("}"), recipe)
    command = ["scan", table, "--out", tmp_path / "out", "--method", "bp", "--scheduler-file", file]
    subprocess.run(
        [sys.executable, "-m", "bp_dask", *command],
        env={**os.environ, "DASK_CONFIG": str(folder / "dask.yaml")},
        check=True,
        timeout=300,
    )
    assert read_results(tmp_path / "out").scores()["score"].equals(alone["score"])

    processes = psutil.Process(recipe.pid).children(recursive=True)
    sockets = [one for process in processes for one in process.net_connections()]
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
    assert (folder / "cluster.key").stat().st_mode & 0o077 == 0

    scheme, _, port = json.loads(file.read_text())["address"].split(":")
    assert scheme == "tls"
    context = ssl.create_default_context(cafile=folder / "ca.pem")
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13 on

    def greeting():
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), 60)) as stream:
            return stream.recv(1)

    with pytest.raises(ssl.SSLError, match="CERTIFICATE_REQUIRED"):
        greeting()
    context.load_cert_chain(folder / "cluster.pem", folder / "cluster.key")
    assert greeting()

    recipe.terminate()
    recipe.wait(120)
    _, alive = psutil.wait_procs(processes, timeout=60)
    assert [one for one in alive if one.status() != psutil.STATUS_ZOMBIE] == []
