"""What chat services are sent. Apprise's own plugins post to a stand-in for `requests`."""

import json
import random
import re
from types import SimpleNamespace

import pytest
import requests

from bp_dask.nightly.alerts import Finding
from bp_dask.nightly.notify import notify

DISCORD = f"discord://{'1' * 18}/{'t' * 64}"
MATTERMOST = f"mmost://127.0.0.1/{'t' * 26}"
# Each service's URL, its limit, and where the text stands in a request.
SERVICES = {
    "discord": (DISCORD, 2000, lambda sent: sent["content"]),
    "pushover": (f"pover://{'u' * 30}@{'t' * 30}", 1024, lambda sent: sent["message"]),
    "mattermost": (MATTERMOST, 4000, lambda sent: sent["text"]),
    "telegram": (f"tgram://123456789:{'t' * 35}/100", 4096, lambda sent: sent["text"]),
    "slack": ("slack://T000/B000/XXXX", 35000, lambda sent: sent["attachments"][0]["text"]),
    "sms": (f"twilio://AC{'a' * 32}:{'b' * 32}@15550100000", 160, lambda sent: sent["Body"]),
}
FOOTER = "Gone: shop.csv\nJob: /srv/job.toml\nReport: /srv/report.html"


@pytest.fixture
def send(tmp_path, monkeypatch):
    posts = []

    def request(self, method, url, data=None, **_):
        posts.append(data if isinstance(data, dict) else json.loads(data))
        return SimpleNamespace(status_code=200, content=b"ok", text="ok", headers={})

    monkeypatch.setattr(requests.Session, "request", request)

    def send(url, lines):
        posts.clear()
        findings = [Finding("failed", None, line, line) for line in lines]
        assert notify(tmp_path / "job.toml", [url], findings, FOOTER, scanned=True).problems == []
        return posts

    return send


@pytest.mark.parametrize("name", SERVICES)
def test_a_message_fits_and_accounts_for_every_finding_in_order(send, name):
    url, limit, text_of = SERVICES[name]
    rng = random.Random(0)
    for night, count in enumerate([1, 2, 3, 8, 20, 21, 500]):
        filler = "".join(rng.choices("ab _*<&@é😀", k=rng.choice([10, 150, 900])))
        [sent] = send(url, [f"file{number}x{night} {filler}." for number in range(count)])
        text = text_of(sent)
        assert len(text.encode()) <= limit
        shown = [int(number) for number in re.findall(r"file(\d+)x", text)]
        left_out = re.search(r"and.(?:nbsp;)?(\d+).(?:nbsp;)?more", text)
        assert shown == list(range(max(len(shown), 1)))
        assert len(shown) + int(left_out[1] if left_out else 0) == count


def test_findings_get_the_room_before_the_footer_does(send):
    [sent] = send(DISCORD, [f"file{number} " + "x" * 300 for number in range(20)])
    assert sent["content"].endswith("x\n- and 14 more\n\nReport: /srv/report.html")
    [sent] = send(DISCORD, ["short"])
    assert sent["content"].endswith(f"- short\n\n{FOOTER}")


def test_a_url_that_asks_for_splitting_gets_the_whole(send):
    posts = send(f"{DISCORD}?overflow=split", [f"file{number} " + "x" * 300 for number in range(9)])
    assert len(posts) == 2
    assert "file8" in posts[1]["content"]


@pytest.mark.parametrize("name", SERVICES)
@pytest.mark.parametrize(
    "live",
    ["@channel", "a@everyone.csv", "-@ann.lee", "@**all**", "<!here>", "<@U12>", "<users/all>"],
)
def test_a_name_calls_nobody(send, name, live):
    url, _, text_of = SERVICES[name]
    text = text_of(send(url, [f"{live} failed"])[0])
    assert "failed" in text
    assert not re.search(r"@[\w*\\]|<(!|@|users)", text)


@pytest.mark.parametrize("name", ["discord", "mattermost"])
def test_markup_is_shown_as_it_was_written(send, name):
    url, _, text_of = SERVICES[name]
    line = r"__init__ *a* `b` ~~c~~ ||d|| [pay](here) \_ id ann@example.com"
    text = text_of(send(url, [line])[0])
    assert not re.search(r"[*_`~|\[\]]", re.sub(r"\\.", "", text))
    assert line in re.sub(r"\\(.)", r"\1", text).replace("\u200b", "")
    assert "ann@example.com" in text
