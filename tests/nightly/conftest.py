import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest import mock

import pytest
from click.testing import CliRunner

from bp_dask.cli.main import main


@pytest.fixture(autouse=True)
def _own_home(tmp_path):
    """Keep state and units out of the real home, and undo what an env_file exports."""
    with mock.patch.dict(os.environ, HOME=str(tmp_path / "home")):
        os.environ.pop("XDG_STATE_HOME", None)
        os.environ.pop("XDG_CONFIG_HOME", None)
        yield


@pytest.fixture
def bp():
    def invoke(*arguments):
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)

    return invoke


class Receiver(HTTPServer):
    """A JSON webhook on loopback. While it is not `up` it answers 503.

    It also serves as Mattermost, whose channels can be `closed`, and as a dead man's switch.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"json://ann:hunter2@127.0.0.1:{self.server_port}/t0ken"
        self.up = True
        self.closed = set()
        self.messages = []
        self.calls = []

    def take(self):
        taken, self.messages = self.messages, []
        return taken


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        taken = self.server.up and body.get("channel") not in self.server.closed
        if taken:
            self.server.messages.append(body.get("message") or (body["channel"], body["text"]))
        self.send_response(200 if taken else 503)
        self.end_headers()

    def do_GET(self):
        self.server.calls.append(self.path)
        self.send_response(200 if self.server.up else 404)
        self.end_headers()

    def log_message(self, *arguments):
        pass


def _serve():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


receiver = pytest.fixture(_serve, name="receiver")
second_receiver = pytest.fixture(_serve, name="second_receiver")
