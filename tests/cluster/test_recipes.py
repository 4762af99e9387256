"""Each recipe passes its validator, and a broken copy of it does not."""

import os
import re
import shlex
import subprocess
import sys
import time

import pytest
import yaml

from tests.cluster.validators import (
    ROOT,
    complaints,
    kubernetes_complaints,
    operator_complaints,
    tool,
)
from tests.processes import Cluster

CLUSTER = ROOT / "cluster"
COMPOSE = ["check-jsonschema", "--builtin-schema", "vendor.compose-spec"]


def manifests(old="", new=""):
    text = (CLUSTER / "kubernetes/cluster.yaml").read_text()
    assert old in text
    return {one["kind"]: one for one in yaml.safe_load_all(text.replace(old, new))}


@pytest.mark.parametrize(
    ("file", "validator", "old", "new"),
    [
        ("tls/make-certs.sh", ["shellcheck"], 'cd -- "$1"', "cd -- $1"),
        ("local/start.sh", ["shellcheck"], '"$workers"', '"$wrokers"'),
        ("ssh/start.sh", ["shellcheck"], "\ndone\n", "\n"),
        ("docker/Dockerfile", ["hadolint"], "\nWORKDIR", "\nWORKDRI"),
        ("docker/compose.yaml", COMPOSE, "depends_on", "depend_on"),
    ],
)
def test_validator_passes_the_file_and_fails_a_broken_copy(tmp_path, file, validator, old, new):
    good = CLUSTER / file
    broken = tmp_path / good.name
    broken.write_text(good.read_text().replace(old, new))
    assert complaints(*validator, good) == ""
    assert complaints(*validator, broken)


@pytest.mark.parametrize(
    ("kind", "check", "old", "new"),
    [
        ("NetworkPolicy", kubernetes_complaints, "policyTypes", "policyType"),
        ("DaskCluster", operator_complaints, "volumeMounts", "volumeMount"),
        ("DaskAutoscaler", operator_complaints, "maximum: 20", "maximum: many"),
    ],
)
def test_schema_passes_the_manifest_and_fails_a_broken_copy(kind, check, old, new):
    assert check(manifests()[kind]) == ""
    assert check(manifests(old, new)[kind])


def test_dockerfile_copies_what_exists():
    lines = re.findall(r"^COPY (.*) \S+$", (CLUSTER / "docker/Dockerfile").read_text(), re.M)
    names = " ".join(lines).split()
    assert "bp_dask" in names
    assert [name for name in names if not (ROOT / name).exists()] == []


def test_containers_run_commands_that_dask_accepts():
    import click
    from distributed.cli import dask_scheduler, dask_worker

    services = yaml.safe_load((CLUSTER / "docker/compose.yaml").read_text())["services"]
    pods = manifests()["DaskCluster"]["spec"]
    for role, module in [("scheduler", dask_scheduler), ("worker", dask_worker)]:
        for words in services[role]["command"], pods[role]["spec"]["containers"][0]["args"]:
            assert words[:2] == ["dask", role]
            module.main.make_context(role, words[2:])
            with pytest.raises(click.UsageError):
                module.main.make_context(role, [*words[2:], "--no-such", "flag"])


def test_recipes_without_tls_keep_the_scheduler_private():
    services = yaml.safe_load((CLUSTER / "docker/compose.yaml").read_text())["services"]
    published = [port for service in services.values() for port in service.get("ports", [])]
    assert published == ["127.0.0.1:8787:8787"]

    cluster, policy = manifests()["DaskCluster"], manifests()["NetworkPolicy"]
    assert cluster["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    selected = policy["spec"]["podSelector"]["matchLabels"]
    assert selected == {"dask.org/cluster-name": cluster["metadata"]["name"]}


def test_slurm_recipe_submits_a_worker_that_uses_tls(tmp_path, start_recipe, wait_until):
    pytest.importorskip("dask_jobqueue")
    assert complaints("bash", CLUSTER / "tls/make-certs.sh", tmp_path) == ""
    script, cancelled = tmp_path / "job.sh", tmp_path / "cancelled"
    for name, body in [
        ("sbatch", f'cp "$1" {shlex.quote(str(script))}; echo Submitted batch job 7'),
        ("scancel", f'echo "$1" > {shlex.quote(str(cancelled))}'),
    ]:
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)

    loopback = "lo" if sys.platform == "linux" else "lo0"
    recipe = start_recipe(
        sys.executable, CLUSTER / "slurm/start.py", tmp_path, "--interface", loopback
    )
    wait_until(lambda: script.exists() and "dask_worker" in script.read_text(), recipe)
    assert "dask_worker tls://127.0.0.1:" in script.read_text()
    assert "--nthreads 1 " in script.read_text()
    recipe.terminate()
    assert recipe.wait(120) == 0
    assert cancelled.read_text() == "7\n"


def test_slurm_recipe_replaces_a_job_that_reaches_its_wall_time(
    tmp_path, start_recipe, wait_until, monkeypatch
):
    pytest.importorskip("dask_jobqueue")
    assert complaints("bash", CLUSTER / "tls/make-certs.sh", tmp_path) == ""
    (jobs := tmp_path / "jobs").mkdir()
    (tmp_path / "sbatch").write_text(
        f'#!/bin/sh\ncp "$1" {shlex.quote(str(jobs))}/$$.sh; echo Submitted batch job $$\n'
    )
    (tmp_path / "scancel").write_text("#!/bin/sh\n")
    for name in ("sbatch", "scancel"):
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT", "1s")
    monkeypatch.setenv("DASK_DISTRIBUTED__ADAPTIVE__INTERVAL", "50ms")
    flags = ["--interface", "lo" if sys.platform == "linux" else "lo0", "--cores", "2"]
    recipe = start_recipe(sys.executable, CLUSTER / "slurm/start.py", tmp_path, *flags)
    wait_until(lambda: any("dask_worker" in job.read_text() for job in jobs.iterdir()), recipe)
    [script] = jobs.iterdir()

    with Cluster(tmp_path, {"DASK_CONFIG": str(tmp_path / "dask.yaml")}) as node:
        job = node.start(["bash", script])
        wait_until(lambda: job.log.read_text().count("Registered to") == 2, recipe)
        # Longer than a job may be without workers.
        time.sleep(1.5)
        assert list(jobs.iterdir()) == [script]
    wait_until(lambda: len(list(jobs.iterdir())) == 2, recipe)


def test_certificates_name_their_curve_where_openssl_would_not(tmp_path, monkeypatch):
    # As LibreSSL on macOS does, this spells out the parameters unless it is told otherwise.
    (tmp_path / "openssl").write_text(
        '#!/bin/sh\n[ "$1" = req ] && shift && set -- req -pkeyopt ec_param_enc:explicit "$@"\n'
        f'exec {shlex.quote(tool("openssl"))} "$@"\n'
    )
    (tmp_path / "openssl").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    assert complaints("bash", CLUSTER / "tls/make-certs.sh", tmp_path) == ""
    for name in ("ca.pem", "cluster.pem"):
        command = ["openssl", "x509", "-noout", "-text", "-in", tmp_path / name]
        assert "ASN1 OID: prime256v1" in subprocess.check_output(command, text=True)
