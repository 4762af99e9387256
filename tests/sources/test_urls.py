import functools
import http.server
import re
import threading

import fsspec
import pytest

from bp_dask.errors import DatasetError
from bp_dask.sources.discovery import discover
from bp_dask.sources.search import NOT_TABLES
from bp_dask.sources.walking import HIDDEN, STORE_MARKER, STORES
from bp_dask.tables.options import ReadOptions
from bp_dask.urls import redact
from tests.tables.files import (
    COLUMNS,
    CSV,
    as_numbers,
    names,
    parquet,
    read_one,
    tarred,
    write,
    zipped,
)

REQUESTS = []


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    """Also a proxy for itself, and a store whose signed addresses allow only GET."""

    def send_head(self):
        REQUESTS.append(self.path)
        self.path = re.sub("^http://[^/]*", "", self.path)
        if "signed" in self.path and self.command == "HEAD":
            return self.send_error(403)
        if not self.path.startswith("/moved/"):
            return super().send_head()
        self.send_response(302)
        self.send_header("Location", self.path.removeprefix("/moved"))
        return self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def web(tmp_path):
    handler = functools.partial(QuietHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s3://key:se/cr+et@bucket/a.csv", "s3://bucket/a.csv"),
        ("sftp://me:p@ss@host:22/a.csv", "sftp://host:22/a.csv"),
        ("see https://host/a.csv?token=1 now", "see https://host/a.csv now"),
        ("zip://a.csv::ftp://me:pw@host/b.zip", "zip://a.csv::ftp://host/b.zip"),
        ("http://host:80/me@home/a.csv", "http://host:80/me@home/a.csv"),
        ("https://host/my file.csv?a=it's&b=2", "https://host/my file.csv"),
        ("https://host/a.csv?secret", "https://host/a.csv"),
        ("s3://bucket/day-??/k=1/a.csv", "s3://bucket/day-??/k=1/a.csv"),
        ("postgresql://me:1/p@ss@host:5432/db", "postgresql://host:5432/db"),
        ("postgres://me:p s?#s@host/db/t", "postgres://host/db/t"),
        ("postgresql://host/db?sslmode=require&password=p s@s", "postgresql://host/db"),
        ("postgresql://me@host/db/n?query=SELECT 'a@b'\nFROM t", "postgresql://host/db/n"),
        (
            "postgresql://host:5432/db/t: row 3 has a@b",
            "postgresql://host:5432/db/t: row 3 has a@b",
        ),
        ("/data/me@home/why?.csv", "/data/me@home/why?.csv"),
    ],
)
def test_redact(text, expected):
    assert redact(text) == expected


def test_s3(s3):
    fs = fsspec.filesystem("s3")
    files = {
        **dict.fromkeys(["a[1].csv", "a1.csv", "sub/b?.txt", "sub/.c.csv", "out/d.csv"], CSV),
        **dict.fromkeys(["t/k=1/part-0.parquet", "t/k=2/part-0.parquet"], parquet()),
        **{"old/e.csv": CSV, f"old/{STORE_MARKER}": b"{}", "notes.txt": b"Read me", "sub/": b""},
        **{"f.zip": zipped({"x.csv": CSV}), "g.tgz": tarred({"x.csv": CSV}, "gz")},
    }
    for name, data in files.items():
        fs.call_s3("put_object", Bucket=s3[5:], Key=f"in/{name}", Body=data)
    found = discover(f"{s3}/in/", exclude=[f"{s3}/in/out"])
    *plain, parts = found.sources
    expected = ["a1.csv", "a[1].csv", "f.zip/x.csv", "g.tgz/x.csv", "sub/b?.txt", "t"]
    assert [source.name for source in found.sources] == expected
    assert found.passed_over == {HIDDEN: 1, STORES: 2, NOT_TABLES: 1}
    assert all(as_numbers(source.read(ReadOptions())) == COLUMNS for source in plain)
    assert parts.read(ReadOptions()).data["k"].to_pylist() == ["1"] * 4 + ["2"] * 4
    assert names(f"{s3}/in/a[1].csv") == ["a[1].csv"]
    assert names(f"{s3}/in/a?.csv") == ["a1.csv"]
    assert names(f"{s3}/*/sub/*.txt") == ["in/sub/b?.txt"]
    assert names(f"{s3}/in/**/a*.csv") == expected[:2]
    assert discover(f"{s3}/in/*.arff").unmatched == [f"{s3}/in/*.arff"]
    for missing in (f"{s3}/in/no.csv", f"{s3}-no/a.csv"):
        assert "does not exist" in discover(missing).sources[0].problem

    # Written by another client, of which our cached listing knows nothing.
    before = plain[0].fingerprint()
    other = fsspec.filesystem("s3", skip_instance_cache=True)
    other.pipe_file(f"{s3}/in/a1.csv", CSV + b"8,8\n")
    assert plain[0].read(ReadOptions()).data.num_rows == 5
    assert plain[0].fingerprint() != before
    assert discover(f"{s3}/in").sources[0].stamp != plain[0].stamp


def test_http_keeps_its_secrets_out_of_names_and_errors(tmp_path, web):
    write(tmp_path, {"a.csv": CSV, "b.zip": zipped({"x.csv": CSV})})
    paths = ["a.csv?key=hush", "a.csv?key=hush2", "b.zip?key=hush", "no.csv?key=hush"]
    *sound, missing = discover([f"http://me:hush@{web}/{path}" for path in paths]).sources
    assert [source.name for source in sound] == ["a.csv", "a.csv-2", "b.zip/x.csv"]
    assert all(as_numbers(source.read(ReadOptions())) == COLUMNS for source in sound)
    assert not any("hush" in f"{source!r} {source.location}" for source in (*sound, missing))
    with pytest.raises(DatasetError, match=r"^no\.csv: .*404") as caught:
        missing.fingerprint()
    assert "hush" not in str(caught.value)


@pytest.mark.parametrize("path", ["/a.csv", "/moved/a.csv", "/b.zip"])
def test_a_signed_query_is_sent_as_it_is(tmp_path, web, path):
    write(tmp_path, {"a.csv": CSV, "b.zip": zipped({"x.csv": CSV})})
    query = "signed=a%2Fb%2f%7E%3D+c&role=arn:aws:iam::1:x/*&list=[1]"
    REQUESTS.clear()
    assert as_numbers(read_one(f"http://{web}{path}?{query}")) == COLUMNS
    assert {request.partition("?")[2] for request in REQUESTS} == {query}


def test_http_addresses_may_hold_spaces_and_be_chained(tmp_path, web):
    write(tmp_path, {"é 5%.csv": CSV, "b.zip": zipped({"x.csv": CSV})})
    for url in (f"http://{web}/é 5%.csv", f"HTTP://{web}/%C3%A9%205%25.csv#top"):
        assert as_numbers(read_one(url)) == COLUMNS
    assert as_numbers(read_one(f"simplecache::http://{web}/é 5%.csv")) == COLUMNS


def test_http_honours_the_proxy_variables(tmp_path, web, monkeypatch):
    write(tmp_path, {"a.csv": CSV})
    url = f"http://{web}/a.csv"
    monkeypatch.setenv("http_proxy", f"http://{web}")
    for exempt, request in [("", url), ("127.0.0.1", "/a.csv")]:
        monkeypatch.setenv("no_proxy", exempt)
        REQUESTS.clear()
        assert as_numbers(read_one(url)) == COLUMNS
        assert set(REQUESTS) == {request}


def test_chained_and_file_urls(tmp_path):
    write(tmp_path, {"a.csv": CSV, "b.zip": zipped({"d/x.csv": CSV, "y.csv": CSV})})
    assert as_numbers(read_one(f"file://{tmp_path}/a.csv")) == COLUMNS
    for archive in (f"file://{tmp_path}/b.zip", f"{tmp_path}/b.zip"):
        assert as_numbers(read_one(f"zip://d/x.csv::{archive}")) == COLUMNS
        assert as_numbers(read_one(f"zip://*.csv::{archive}")) == COLUMNS
        assert names(f"zip://**/*.csv::{archive}") == ["d/x.csv", "y.csv"]


def test_local_and_remote_sources_together(tmp_path):
    url = f"memory://{tmp_path.name}/a.csv"
    fsspec.filesystem("memory").pipe_file(url, CSV)
    assert names([write(tmp_path, ["a.csv"]), url]) == ["a.csv", url]
    assert names(f"memory://{tmp_path.name}") == ["a.csv"]


def test_an_unknown_protocol_fails_alone():
    [source] = discover("nosuch://me:hush@host/a.csv").sources
    assert source.problem.startswith("a.csv: cannot be read (Protocol not known: nosuch")
