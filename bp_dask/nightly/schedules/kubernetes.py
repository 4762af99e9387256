"""A Kubernetes CronJob. The job file lies at the top of a volume claim, mounted at /data."""

from pathlib import Path

import yaml

from bp_dask.errors import UsageError
from bp_dask.nightly.schedules.entry import Entry, call
from bp_dask.nightly.state import job_name

_MOUNT = "/data"


def render(entry: Entry) -> str:
    """The manifest."""
    if not entry.image:
        raise UsageError(
            f"{entry.path}: a CronJob needs a container image with bp-dask in it. Name one "
            "with --image, or with `image` under [schedule]."
        )
    container = {
        "name": "bp-dask",
        "image": entry.image,
        # Kubernetes expands $(NAME) in a command, and reads $$ as $.
        "command": ["bp-dask", "run", f"{_MOUNT}/{entry.path.name}".replace("$", "$$")],
        "env": [
            # On the volume, so that the record of sent alerts outlives the pod.
            {"name": "XDG_STATE_HOME", "value": f"{_MOUNT}/.state"},
            # So that {date} is the day on which the schedule fired.
            {"name": "TZ", "value": entry.timezone},
        ],
        "envFrom": [{"secretRef": {"name": "bp-dask", "optional": True}}],
        "volumeMounts": [{"name": "data", "mountPath": _MOUNT}],
    }
    pod = {
        "restartPolicy": "Never",
        # Time to stop the workers and to send an alert.
        "terminationGracePeriodSeconds": 120,
        "securityContext": {"fsGroup": 1000},
        "containers": [container],
        "volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": entry.claim}}],
    }
    job = {
        # Exit codes 3 and 4 report findings, which a second try would only repeat.
        "backoffLimit": 0,
        # While a pod hangs or cannot start, no other is started.
        "activeDeadlineSeconds": entry.limit,
        "template": {"spec": pod},
    }
    manifest = {
        "apiVersion": "batch/v1",
        "kind": "CronJob",
        "metadata": {"name": _name(entry.path)},
        "spec": {
            "schedule": entry.cron_time,
            "timeZone": entry.timezone,
            "concurrencyPolicy": "Forbid",
            "jobTemplate": {"spec": job},
        },
    }
    return yaml.safe_dump(manifest, sort_keys=False)


def install(entry: Entry) -> str:
    """Apply the manifest in kubectl's current context and namespace."""
    applied = call("kubectl", "apply", "-f", "-", stdin=render(entry)).strip()
    return f"{applied}. It reads {entry.path.name} from the top of the claim {entry.claim}."


def remove(path: Path) -> bool:
    """Delete the CronJob, and say whether there was one."""
    return bool(call("kubectl", "delete", "cronjob", _name(path), "--ignore-not-found").strip())


def _name(path: Path) -> str:
    # By the path in the pod, so that installing from two checkouts leaves one CronJob.
    return job_name(Path(_MOUNT, path.name))
