import datetime as dt
import random
import zoneinfo

import pytest

from bp_dask.errors import UsageError
from bp_dask.nightly.job_file import fill_job, read_job
from bp_dask.nightly.placeholders import fill
from bp_dask.nightly.salvage import salvage_receivers
from tests.cluster.validators import ROOT

START = 'sources = "data"\nout = "results"\n'
DAY = dt.date(2026, 3, 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "job.toml"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('methd = "bp"', ["methd: unknown key", "'method'"]),
        ("n-estimators = 5", ["'n_estimators'"]),
        ('method = "ebpp"', ["method", "'ebpp'", "'ebp'"]),
        ('scale = "standrad"', ["scale", "'standard'"]),
        ('missing = "eror"', ["missing", "'error'"]),
        ('seed = "x"', ["seed"]),
        ('contamination = "5%"', ["contamination"]),
        ("ignore = {a = 1}", ["ignore"]),
        ("workers = true", ["workers", "not true"]),
        ('workers = 2\nscheduler = "tcp://127.0.0.1:1"', ["workers and scheduler"]),
        ("max_outlier_rate = 0.1", ["belongs under [alerts]"]),
        ('[alerts]\nmethod = "bp"', ["alerts.method", "belongs at the top"]),
        ("[alert]", ["'alerts'"]),
        ("alerts = true", ["written [alerts]"]),
        ("[alerts]\nmax_outlier_rate = 5", ["alerts.max_outlier_rate", "1, not 5"]),
        ("[alerts]\nmax_outlier_rate = nan", ["alerts.max_outlier_rate"]),
        ("[retention]\nkeep_run = 5", ["retention.keep_run", "'keep_runs'"]),
        ("[retention]\nkeep_runs = 0", ["retention.keep_runs"]),
        ('[schedule]\nat = "2am"', ["schedule.at", '"02:30"']),
        ('[schedule]\ndays = ["monday"]', ["schedule.days", "Did you mean 'mon'"]),
        ('[schedule]\ntimezone = "Europe/Berln"', ["'Europe/Berlin'"]),
        ('[overrides."*.csv"]\nlable = "y"', ['overrides."*.csv".lable', "'label'"]),
        ('[overrides."*.csv"]\nmethod = "pb"', ['overrides."*.csv".method', "Did you mean"]),
        ('[[overrides]]\npattern = "*.csv"', ['[overrides."*.csv"]']),
        ('[overrides."*.csv"]\nseed = "x"', ["*.csv", "seed"]),
        ('[overrides."*.csv"]\nworkers = 2', ["belongs at the top"]),
        ("keep_run = 5", ["'keep_runs'", "under [retention]"]),
        ('[alerts]\nnew_outliers = "yes"', ["true or false, without quotes"]),
        ('[alerts]\nmax_outlier_rate = "5%"', ["0.05"]),
        ('report = "report.pdf"', ["report", "report.html"]),
        ("method = bp", ["not valid TOML", "line 3", "needs quotes"]),
        ("method = “bp”", ["straight quotes"]),
        ('reference = "C:\\data"', ["single quotes"]),
        ("[overrides.*.csv]", ['[overrides."*.csv"]']),
        ('out = "other"', ["only once"]),
        ("[alerts]\nnotify = json://hunter2", ["line 4"]),
        ('reference = "{date:YYYY-MM-DD}.csv"', ["{date:%Y/%m/%d}"]),
        ('reference = "{date - 1}.csv"', ["{date-1}"]),
        ('report = "$HOME/r.html"', ["write ${HOME}"]),
        ('[alerts]\nnotify = "${URL:-json://hunter2}"', ["no default"]),
        ('reference = "good-{today}.csv"', ["reference", "{today}", "{date}"]),
        ('report = "${NOWHERE}/r.html"', ["report", "NOWHERE is not set"]),
        ('[alerts]\nnotify = "slak://hunter2"', ["alerts.notify", "receiver 1"]),
    ],
)
def test_a_mistake_is_named_with_its_cure(path, text, expected):
    path.write_text(START + text)
    with pytest.raises(UsageError) as caught:
        fill_job(read_job(path), path, {})
    for words in (str(path), *expected):
        assert words in str(caught.value)
    assert "hunter2" not in str(caught.value)


def test_missing_keys_and_files(path):
    with pytest.raises(UsageError, match=r"cannot read .*job.toml"):
        read_job(path)
    path.write_text("")
    with pytest.raises(UsageError, match=r"sources: this key is required.\n.*out: this key"):
        read_job(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_as_editors_save_it(path, encoding, newline):
    path.write_text(START + 'id = "größe"\n', encoding=encoding, newline=newline)
    assert read_job(path).options == {"id": "größe"}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_an_unmarked_encoding_is_refused_but_the_receivers_hear_of_it(path, encoding):
    path.write_text(START + 'id = "größe"\nalerts.notify = "json://127.0.0.1/a"', encoding=encoding)
    with pytest.raises(UsageError, match="line 3 is not UTF-8"):
        read_job(path)
    assert salvage_receivers(path) == ["json://127.0.0.1/a"]


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("in/{date}/*.csv", "in/2026-03-01/*.csv"),
        ("{date-1:%Y/%m/%d} 100%", "2026/02/28 100%"),
        ("s3://${KEY}@b/{date:%y%m}", "s3://{date}${KEY}@b/2603"),
        ("{1,2} c$ $x", "{1,2} c$ $x"),
    ],
)
def test_placeholders(text, filled):
    assert fill(text, {"KEY": "{date}${KEY}"}, DAY) == filled


@pytest.mark.parametrize("zone", ["Etc/GMT-14", "Etc/GMT+12"])  # never on the same day
def test_today_is_in_the_time_zone_of_the_job(path, zone):
    path.write_text(f'sources = "{{date}}"\nout = "o"\nschedule.timezone = "{zone}"')
    before = dt.datetime.now(zoneinfo.ZoneInfo(zone))
    [source] = fill_job(read_job(path), path, {}).sources
    assert source in {str(before.date()), str(dt.datetime.now(before.tzinfo).date())}


def test_receivers_are_found_in_a_broken_file(path):
    path.with_name("env").write_text("a wrong line\nexport HOOK='json://127.0.0.1/a'\n")
    path.write_text(
        'env_file = "env"\nout = "unclosed\n[alerts]\n# notify = "json://127.0.0.1/old"\n'
        'notify = [\n  "${UNSET}",\n  "${HOOK}",\n]\n'
    )
    assert salvage_receivers(path) == ["json://127.0.0.1/a"]


def test_any_damage_gives_a_job_or_our_own_error(path):
    rng = random.Random(0)
    lines = (ROOT / "jobs/nightly-folder.toml").read_text().splitlines()
    keys = [line.split("=")[0] for line in lines if "=" in line and line[0] != "#"]
    keys += ["method", "seed", "fence", "header", "sheet", "missing", "overrides", "depth_weight"]
    values = ["1", "-1.5", "true", '""', "[]", "[[1]]", "{a = 1}", "2026-01-01", "inf", '"', '"x"']
    refused = 0
    for _ in range(300):
        damaged = list(lines)
        damaged[rng.randrange(len(lines))] = f"{rng.choice(keys)} = {rng.choice(values)}"
        path.write_text("\n".join(damaged))
        try:
            read_job(path)
        except UsageError:
            refused += 1
            assert salvage_receivers(path) == []
    assert refused > 200
