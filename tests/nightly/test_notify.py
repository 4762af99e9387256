import email
import email.policy
import logging
import random
import re
import socket
from types import SimpleNamespace

import pytest

from bp_dask.nightly.alerts import Finding
from bp_dask.nightly.message import compose
from bp_dask.nightly.notify import is_receiver, notify
from bp_dask.nightly.state import state_folder


@pytest.fixture
def night(tmp_path, receiver):
    def send(*messages, to=(receiver,), scanned=True):
        findings = [Finding("failed", None, message, message) for message in messages]
        urls = [one.url for one in to]
        return notify(tmp_path / "job.toml", urls, findings, "footer", scanned=scanned).problems

    return send


def test_a_finding_is_sent_once_and_again_only_after_it_was_over(night, receiver):
    assert night("a") == []
    night("a")
    night("a", "b")
    night("b")
    night("a", "b")
    assert receiver.take() == ["- a\n\nfooter", "- b\n\nfooter", "- a\n\nfooter"]


def test_a_night_without_a_scan_ends_no_finding(night, receiver):
    night("a")
    night("no cluster", scanned=False)
    night("no cluster", scanned=False)
    night("a")
    assert receiver.take() == ["- a\n\nfooter", "- no cluster\n\nfooter"]


def test_only_the_receiver_that_was_down_gets_it_later(night, receiver, second_receiver):
    both = (receiver, second_receiver)
    receiver.up = False
    [problem] = night("a", to=both)
    assert "receiver 1" in problem
    assert night(to=both) == [problem]
    receiver.up = True
    assert night(to=both) == []
    night(to=both)
    [late] = receiver.take()
    assert late.endswith(" UTC] a\n\nfooter")
    assert second_receiver.take() == ["- a\n\nfooter"]


@pytest.mark.parametrize("seed", range(3))
def test_each_target_of_one_url_gets_each_finding_once(night, receiver, seed, monkeypatch):
    monkeypatch.setattr("apprise.url.URLBase.throttle", lambda *_, **__: None)
    rng, channels = random.Random(seed), ["one", "two", "three"]
    url = f"mmost://127.0.0.1:{receiver.server_port}/token?to={','.join(channels)}"
    heard = {channel: [] for channel in channels}
    for number in range(10):
        receiver.closed = {channel for channel in channels if number < 9 and rng.random() < 0.4}
        problems = night(f"finding{number}", "finding99", to=[SimpleNamespace(url=url)])
        assert bool(problems) == bool(receiver.closed)
        messages = receiver.take()
        assert sorted(channel for channel, _ in messages) == sorted({*channels} - receiver.closed)
        for channel, text in messages:
            heard[channel] += map(int, re.findall(r"finding(\d+)", text))
    assert all(sorted(numbers) == [*range(10), 99] for numbers in heard.values())


def test_a_run_that_ends_between_two_receivers_repeats_nothing(
    night, receiver, second_receiver, monkeypatch
):
    def compose_once(*arguments):
        if receiver.messages:
            raise KeyboardInterrupt
        return compose(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr("bp_dask.nightly.notify.compose", compose_once)
        with pytest.raises(KeyboardInterrupt):
            night("a", to=(receiver, second_receiver))
    night("a", to=(receiver, second_receiver))
    assert (len(receiver.take()), len(second_receiver.take())) == (1, 1)


def test_a_mended_url_gets_what_the_wrong_one_missed(night, receiver, second_receiver):
    receiver.up = False
    night("a")
    night(to=[second_receiver])
    assert len(second_receiver.take()) == 1


def test_no_secret_is_logged_or_kept(night, receiver, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "apprise")
    receiver.up = False
    text = str(night("a")) + caplog.text
    text += (state_folder(tmp_path / "job.toml") / "alerts.json").read_text()
    assert "hunter2" not in text
    assert "t0ken" not in text


def test_a_long_list_is_cut_short(night, receiver):
    night(*(f"file {number}" for number in range(1020)))
    assert receiver.take()[0].endswith("- file 19\n- and 1,000 more\n\nfooter")


def test_a_damaged_or_unwritable_record_stops_no_alert(night, receiver, tmp_path, monkeypatch):
    night("a")
    (state_folder(tmp_path / "job.toml") / "alerts.json").write_text("[1")
    night("a")
    (tmp_path / "a file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "a file"))
    [problem] = night("a")
    assert "XDG_STATE_HOME" in problem
    assert len(receiver.take()) == 3


def test_by_email_a_name_stays_text(tmp_path):
    controller = pytest.importorskip("aiosmtpd.controller")
    mails = []

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = controller.Controller(Mailbox(), "127.0.0.1", port, server_hostname="localhost")
    server.start()
    try:
        url = f"mailto://127.0.0.1:{port}?from=scan@example.com&to=data@example.com"
        findings = [Finding("failed", None, "<b>größe.csv", "key")]
        assert notify(tmp_path / "job.toml", [url], findings, "", scanned=True) == (1, [])
    finally:
        server.stop()
    [mail] = mails
    assert (mail["To"], mail["Subject"]) == ("data@example.com", "bp-dask job.toml: 1 alert")
    body = mail.get_body()
    name = "&lt;b&gt;größe.csv" if body.get_content_subtype() == "html" else "<b>größe.csv"
    assert name in body.get_content()


@pytest.mark.parametrize(
    "url",
    [
        "https://hooks.slack.com/services/T000/B000/XXXX",
        "workflows://example.com/workflow/signature",
        "mailtos://user:password@example.com?to=data@example.com",
        "jsons://example.com/path",
    ],
)
def test_the_documented_kinds_of_url_are_known(url):
    assert is_receiver(url)
