import signal
import tempfile
import uuid
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import pytest

from tests.processes import Cluster, postgres_programs

PASSWORD = "hush/p@ss w%rd?a=b#"


class Postgres(NamedTuple):
    """A new database. `url` is that of a user with a password, who may read and write it all."""

    name: str
    address: str
    password: str = PASSWORD

    @property
    def url(self):
        return f"postgresql://analyst:{quote(PASSWORD, safe='')}@{self.address}/{self.name}"

    def connect(self):
        from adbc_driver_postgresql import dbapi

        return dbapi.connect(f"postgresql://postgres@{self.address}/{self.name}", autocommit=True)

    def run(self, *statements):
        with self.connect() as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.adbc_statement.set_sql_query(statement)
                cursor.adbc_statement.execute_update()


@pytest.fixture(scope="session")
def postgres_server():
    if not postgres_programs():
        pytest.skip("PostgreSQL's server is not installed; Debian has it as postgresql")
    # Pytest's own folders are closed to the user that the server runs as.
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as processes:
        processes.folder.chmod(0o755)
        server, address = processes.start_postgres()
        first = Postgres("postgres", address)
        first.run(f"CREATE USER analyst SUPERUSER PASSWORD '{PASSWORD}'")
        yield first
        server.send_signal(signal.SIGQUIT)  # Frees its shared memory.
        server.wait()


@pytest.fixture
def postgres(postgres_server):
    name = f"shop_{uuid.uuid4().hex[:8]}"
    postgres_server.run(f"CREATE DATABASE {name}")
    return postgres_server._replace(name=name)
