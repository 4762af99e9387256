"""A scheduler on this login node and workers as SLURM jobs, with TLS. Ctrl-C stops them.

    pip install dask-jobqueue
    cluster/tls/make-certs.sh FOLDER
    python cluster/slurm/start.py FOLDER --queue normal --max-jobs 20

The compute nodes need FOLDER and this Python environment at the same paths.
"""

import argparse
import math
import os
import signal
import time
from pathlib import Path


def by_whole_jobs(size: int) -> dict:
    """Arguments of `adapt` for jobs of `size` workers, which Dask takes for unrelated ones."""
    import dask.config
    from dask.utils import parse_timedelta
    from distributed import Adaptive

    patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    last_seen: dict[str, float] = {}

    def job_of(worker_name: str) -> str:
        return worker_name.rpartition("-")[0]

    class WholeJobs(Adaptive):
        async def safe_target(self) -> int:
            # Asked for part of a job, Dask would cancel and submit a waiting one again and again.
            return math.ceil(await super().safe_target() / size) * size

        async def recommendations(self, target: int) -> dict:
            # Dask would count the workers of a job that reached its wall time as still to come.
            now = time.monotonic()
            last_seen.update(dict.fromkeys(map(job_of, self.observed), now))
            for job, when in list(last_seen.items()):
                if job not in self.cluster.worker_spec or now - when > patience:
                    del last_seen[job]
                    await self.cluster.scale_down([job])
            return await super().recommendations(target)

    # Without the key, retiring one idle worker would cancel the busy ones of its job.
    return {"Adaptive": WholeJobs, "worker_key": lambda worker: job_of(worker.name)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="made by tls/make-certs.sh")
    parser.add_argument("--queue", help="SLURM partition")
    parser.add_argument("--account", help="SLURM account")
    parser.add_argument("--interface", help="network interface, such as ib0")
    parser.add_argument("--cores", type=int, default=8, help="cores, and so workers, in a job")
    parser.add_argument("--memory", default="16GB", help="memory of a job")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--min-jobs", type=int, default=1)
    parser.add_argument("--max-jobs", type=int, default=10)
    args = parser.parse_args()
    folder = args.folder.resolve()
    if not (folder / "dask.yaml").exists():
        parser.error(f"{folder} has no dask.yaml: make it with tls/make-certs.sh")

    # Dask reads this when it is imported, and sbatch passes it on to the jobs.
    os.environ["DASK_CONFIG"] = str(folder / "dask.yaml")
    from dask_jobqueue import SLURMCluster

    # Leaving the block cancels the jobs, so a plain `kill` must leave it too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with SLURMCluster(
        queue=args.queue,
        account=args.account,
        interface=args.interface,
        cores=args.cores,
        processes=args.cores,
        memory=args.memory,
        walltime=args.walltime,
        protocol="tls://",
        log_directory=str(folder / "logs"),
        # The dashboards have no TLS and no login, so they stay on loopback.
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
        scheduler_options={
            "dashboard_address": "127.0.0.1:0",
            "scheduler_file": str(folder / "scheduler.json"),
        },
    ) as cluster:
        try:
            scaling = by_whole_jobs(args.cores) if args.cores > 1 else {}
            cluster.adapt(minimum_jobs=args.min_jobs, maximum_jobs=args.max_jobs, **scaling)
            print(f"Scheduler at {cluster.scheduler_address}", flush=True)
            # Not signal.pause(), which sleeps on when one of Dask's threads gets the signal.
            while True:
                time.sleep(1)
        except KeyboardInterrupt:
            print("Cancelling the jobs")


if __name__ == "__main__":
    main()
