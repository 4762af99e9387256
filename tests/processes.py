"""Real Dask, MinIO, PostgreSQL and `bp-dask` processes, on loopback."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path

PATIENCE = 300
BP_DASK = (sys.executable, "-m", "bp_dask")


def wait_until(condition, what):
    """Return the condition's first true value."""
    end = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def postgres_programs():
    """The folder of PostgreSQL's server, which Debian keeps off the PATH, or None."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib").glob("postgresql/*/bin/initdb"), default=None
    )
    return found and Path(found).resolve().parent


class Cluster:
    """Starts processes, each in a group of its own, and kills exactly those at the end."""

    def __init__(self, folder, env=None):
        self.folder = folder
        self.scheduler_file = folder / "scheduler.json"
        self.address = None
        self.scheduler = None
        self.workers = []
        self._started = []
        # Workers must never look for credentials beyond the dummy ones that a test gives them.
        self._env = {"AWS_EC2_METADATA_DISABLED": "true", **(env or {})}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            self.kill(process)

    def start(self, command, env=None, cwd=None, user=None):
        """Start any command. What it prints goes to the file `process.log`."""
        log = self.folder / f"process-{len(self._started)}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [str(part) for part in command],
                cwd=cwd or self.folder,
                env={**os.environ, **self._env, **(env or {})},
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                user=user,
            )
        process.log = log
        self._started.append(process)
        return process

    def start_scheduler(self, *flags, env=None):
        self.scheduler_file.unlink(missing_ok=True)
        place = ["--port", "0", "--scheduler-file", self.scheduler_file]
        self.scheduler = self._dask("scheduler", *place, *flags, env=env)
        self.address = wait_until(self._read_address, "the scheduler")

    def start_workers(self, count, *flags, env=None):
        flags = ("--nthreads", "1", "--no-dashboard", "--local-directory", self.folder, *flags)
        new = [self._dask("worker", self.address, *flags, env=env) for _ in range(count)]
        wait_until(lambda: all("Registered to" in each.log.read_text() for each in new), "workers")
        self.workers += new
        return new

    def start_minio(self):
        """Start a MinIO server, and return the variables that lead S3 clients to it."""
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            address = "{}:{}".format(*free.getsockname())
        key = "testing-minio"
        server = self.start(
            ["minio", "server", "minio", "--address", address, "--certs-dir", "certs"],
            {
                "MINIO_ROOT_USER": key,
                "MINIO_ROOT_PASSWORD": key,
                "MINIO_UPDATE": "off",
                "MINIO_BROWSER": "off",
            },
        )

        def is_ready():
            assert server.poll() is None, server.log.read_text()
            with contextlib.suppress(OSError), contextlib.closing(HTTPConnection(address)) as http:
                http.request("GET", "/minio/health/cluster")
                return http.getresponse().status == 200
            return False

        wait_until(is_ready, "MinIO")
        return {
            "AWS_ENDPOINT_URL": f"http://{address}",
            "AWS_ACCESS_KEY_ID": key,
            "AWS_SECRET_ACCESS_KEY": key,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def start_postgres(self):
        """Start a PostgreSQL server, and return it with its address. `postgres` has no password."""
        programs, data = postgres_programs(), self.folder / "postgres"
        data.mkdir()
        # It refuses to run as root.
        user = "nobody" if os.geteuid() == 0 else None
        if user:
            shutil.chown(data, user)
        initdb = [programs / "initdb", "-D", data, "-U", "postgres", "-E", "UTF8", "--no-sync"]
        assert (made := self.start([*initdb, "--no-locale"], user=user)).wait() == 0, (
            made.log.read_text()
        )
        (data / "pg_hba.conf").write_text(
            "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        )
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            host, port = free.getsockname()
        flags = ["-D", data, "-h", host, "-p", port, "-k", "", "-F"]
        server = self.start([programs / "postgres", *flags], user=user)

        def is_ready():
            assert server.poll() is None, server.log.read_text()
            return "ready to accept connections" in server.log.read_text()

        wait_until(is_ready, "PostgreSQL")
        return server, f"{host}:{port}"

    def kill(self, process):
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _dask(self, *arguments, env):
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        return self.start([sys.executable, "-m", "dask", *arguments, *loopback], env)

    def _read_address(self):
        with contextlib.suppress(OSError, ValueError):
            return json.loads(self.scheduler_file.read_text())["address"]
        return None
