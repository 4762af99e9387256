"""Kill the submitter, a worker or the scheduler at random moments, and compare with calm runs.

    python jobs/benchmarks/chaos.py [--kills 100] [--seed 0] [--stores local minio]

A trial takes a copy of a store that the release wrote through two nights of `bp-dask run`. They
migrate it, scan a dated series with a bad night, score a table by partitions and another against a
reference, and prune. One process gets SIGKILL in each night. After a worker's death the command
must finish by itself; after any other, the same command must finish when it is given once more.
Then every table of the run, and the state of the store's files, must equal those of a calm night.

A moment is a phase of the calm night, one of its writes to the store, and a part of the time until
the next write, each drawn at random. So short phases get their share, however busy the machine is.
The tests' extras are needed, and `minio` on the PATH for that store.
"""

import argparse
import asyncio
import itertools
import multiprocessing
import os
import pkgutil
import random
import re
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from common import print_table

import bp_dask
from bp_dask.estimators.detector import warm_up
from bp_dask.store import schemas
from bp_dask.store.files import Folder
from bp_dask.store.scratch import Scratch
from bp_dask.store.store import MARKER, Store, part_stem

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/release/fixtures/store"
VICTIMS = ("submitter", "worker", "scheduler")
NIGHTS = (1, 2)
# The series has so many files on each night. The last but one has its prices in cents.
DAYS = {1: 16, 2: 19}
PATIENCE = 900
FRAMES = ("scores", "outliers", "new_outliers", "reasons", "columns", "changes", "incidents")
# When and in whose company a result was computed is no part of it.
CIRCUMSTANCES = ["run", "batch", "reused", "read_seconds", "fit_seconds", "stamp"]
JOB = """
sources = ["data"]
out = "{out}"
scheduler = "{scheduler}"
id = "order"
[overrides."checked.csv"]
method = "ebp"
n_estimators = 6
reference = "good.csv"
[retention]
keep_runs = 3
"""
PROCESSES = multiprocessing.get_context("forkserver")


def orders(rows: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    quantity, price = rng.integers(1, 9, rows), rng.lognormal(3, 0.3, rows).round(2)
    price[rng.random(rows) < 0.004] *= 40
    names = [f"{seed}-{row:05d}" for row in range(rows)]
    kind, weight = rng.choice(["box", "crate", "bag"], rows), rng.gamma(9, 1, rows).round(2)
    return pd.DataFrame(
        {"order": names, "quantity": quantity, "price": price, "kind": kind, "weight": weight}
    )


def write_night(folder: Path, night: int) -> None:
    """Make the sources what they are on this night."""
    data = folder / "data"
    shutil.rmtree(data, ignore_errors=True)
    data.mkdir()
    for day in range(1, DAYS[night] + 1):
        table = orders(80, day)
        table["price"] *= 100 if day == DAYS[2] - 1 else 1
        table.to_csv(data / f"sales-2026-03-{day:02d}.csv", index=False)
    large = pd.concat([orders(6000, 100), orders(500, 101)][:night])
    large.to_parquet(data / "large.parquet", row_group_size=2000, index=False)
    orders(100, 200 + night).to_csv(data / "checked.csv", index=False)
    orders(200, 300).to_csv(folder / "good.csv", index=False)
    (data / "empty.csv").touch()


def child(log: Path, writes: Connection, role: Callable[..., None], *arguments: Any) -> None:
    """Be one process of the cluster, which tells `writes` of each file that it begins to write."""
    put, put_scratch = Folder.put, Scratch.put

    def telling(folder: Folder, name: str, data: bytes) -> None:
        if not name.startswith((".lock", "scratch/")):
            writes.send_bytes(name.encode())
        put(folder, name, data)

    def telling_scratch(scratch: Scratch, name: str, data: bytes) -> str:
        writes.send_bytes(b"scratch")
        return put_scratch(scratch, name, data)

    Folder.put, Scratch.put = telling, telling_scratch
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    role(*arguments)


def serve(ready: Connection, scheduler: str | None, folder: Path) -> None:
    """Be the scheduler, or a worker of that one."""
    from distributed import Scheduler, Worker

    async def main() -> None:
        place = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        if scheduler:
            node = Worker(scheduler, nthreads=1, local_directory=str(folder), **place)
        else:
            node = Scheduler(port=0, **place)
        async with node:
            ready.send(node.address)
            await node.finished()

    asyncio.run(main())


def submit(job: Path) -> None:
    from bp_dask.cli.main import main

    try:
        main(["run", str(job)])
    except Exception:
        # Python would exit with 1, as a run does that has lost its scheduler.
        traceback.print_exc()
        sys.exit(70)


class Kill(NamedTuple):
    victim: str
    write: int
    delay: float


class Stage:
    """A scheduler and two workers, forked from a process that has done the imports."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.log = folder / "log"
        self._writes, self._teller = PROCESSES.Pipe(duplex=False)
        self._scheduler: BaseProcess | None = None
        self._workers: list[BaseProcess] = []
        self._address = ""

    def run(self, out: str, kill: Kill | None = None) -> tuple[int, list[tuple[str, float]], bool]:
        """Run the job. Return its exit code, its writes with their times, and whether we killed."""
        self._mend()
        job = self.folder / "job.toml"
        job.write_text(JOB.format(out=out, scheduler=self._address))
        while self._writes.poll():
            self._writes.recv_bytes()
        submitter = self._start(submit, job)
        writes: list[tuple[str, float]] = []
        killed = False
        while self._writes in (woken := wait([self._writes, submitter.sentinel], PATIENCE)):
            writes.append((self._writes.recv_bytes().decode(), time.monotonic()))
            if kill and len(writes) == kill.write + 1:
                submitter.join(kill.delay)
                if killed := submitter.is_alive():
                    self._kill(kill, submitter)
        if not woken:
            end(submitter)
            raise TimeoutError(f"the command hung; see {self.log}")
        submitter.join()
        return submitter.exitcode, [*writes, ("", time.monotonic())], killed

    def _kill(self, kill: Kill, submitter: BaseProcess) -> None:
        worker = self._workers[kill.write % 2]
        end({"submitter": submitter, "worker": worker, "scheduler": self._scheduler}[kill.victim])
        if kill.victim == "worker":
            # As a nanny would.
            self._mend()

    def _mend(self) -> None:
        if self._scheduler is None or not self._scheduler.is_alive():
            for worker in self._workers:
                end(worker)
            self._scheduler, self._address = self._serve(None)
        self._workers = [worker for worker in self._workers if worker.is_alive()]
        while len(self._workers) < 2:
            self._workers.append(self._serve(self._address)[0])

    def _serve(self, scheduler: str | None) -> tuple[BaseProcess, str]:
        answer, ready = PROCESSES.Pipe(duplex=False)
        process = self._start(serve, ready, scheduler, self.folder)
        ready.close()
        return process, answer.recv()

    def _start(self, role: Callable[..., None], *arguments: Any) -> BaseProcess:
        arguments = (self.log, self._teller, role, *arguments)
        process = PROCESSES.Process(target=child, args=arguments, daemon=True)
        process.start()
        return process


def end(process: BaseProcess) -> None:
    process.kill()
    process.join()


def copy_released(out: str) -> Store:
    store = Store(out)
    for path in RELEASED.rglob("*"):
        if path.is_file():
            store.put(path.relative_to(RELEASED).as_posix(), path.read_bytes())
    return store


def observe(store: Store, after: str) -> dict[str, Any]:
    """All that the first complete run after that one has stored, and the state of the files."""
    if not store.is_local:
        # One request for each file costs far less than reading the store where it is.
        with tempfile.TemporaryDirectory() as folder:
            store.fs.invalidate_cache()
            for path in store.fs.find(store.root):
                name = path.removeprefix(f"{store.root}/")
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_bytes(store.get(name))
            return observe(Store(folder), after)
    runs = store.read_runs().to_pandas()
    complete = runs[runs.status == "complete"].run
    results = bp_dask.read_results(store.url, complete[complete > after].min())
    datasets = results.datasets()
    found = {name: getattr(results, name)() for name in FRAMES}
    records = pd.concat(
        store.require(f"results/{b}").to_pandas() for b in set(datasets.batch.dropna())
    )
    records = records.merge(datasets[["batch", "result"]]).sort_values("result", ignore_index=True)
    for name, frame in (("datasets", datasets), ("results", records)):
        found[name] = frame.drop(columns=CIRCUMSTANCES, errors="ignore")
    found["history"] = pd.concat(
        store.require(f"history/{s}").to_pandas() for s in store.stems("history")
    )
    seen: dict[str, Any] = {name: comparable(frame) for name, frame in found.items()}
    totals = ("datasets", "failed", "rows", "outliers", "strong_outliers", "series", "learning")
    seen["totals"] = [results.record[name] for name in totals]
    seen["runs that say running"] = list(runs.run[runs.status == "running"])
    seen["marker"] = store.get(MARKER)
    seen["files out of order"] = disorder(store)
    return seen


def comparable(frame: pd.DataFrame) -> str:
    """Every value with all its digits, but for the names of runs."""
    text = repr(pa.Table.from_pandas(frame, preserve_index=False).to_pydict())
    return re.sub(r"\d{8}T\d{6}\.\d{6}Z", "RUN", text)


def disorder(store: Store) -> list[str]:
    """Files that have an old schema, that nothing claims, or that a record claims in vain."""
    claimed = {f"datasets/{run}.parquet" for run in store.stems("runs")}
    present, wrong = set(), []
    for table, schema in schemas.TABLES.items():
        for name in (f"{table}/{each}" for each in store.names(table)):
            data = store.get(name) if name.endswith(".parquet") else None
            rows = pq.read_table(pa.BufferReader(data)) if data else None
            if rows is None or not rows.schema.equals(schema):
                wrong.append(name)
            elif table == "results":
                stems = [part_stem(rows["batch"][0], n) for n in range(rows["parts"][0].as_py())]
                claimed |= {f"{t}/{stem}.parquet" for t in ("scores", "outliers") for stem in stems}
            elif table in ("datasets", "scores", "outliers"):
                present.add(name)
    wrong += [f"incidents/{run}" for run in {*store.stems("incidents")} - {*store.stems("runs")}]
    wrong += [f"scratch/{name}" for name in store.names("scratch")]
    wrong += [name for name in store.names() if name.startswith(".lock")]
    return sorted([*wrong, *(claimed ^ present)])


class Night(NamedTuple):
    writes: list[tuple[str, float]]
    seen: dict[str, Any]


def calm_nights(stage: Stage, out: str) -> dict[int, Night]:
    store, nights = copy_released(out), {}
    for night in NIGHTS:
        write_night(stage.folder, night)
        before = store.stems("runs")[-1]
        code, writes, _ = stage.run(out)
        # One file is empty, so 3 is success.
        assert code == 3, f"a calm night exits with {code}; see {stage.log}"
        nights[night] = Night(writes, observe(store, before))
        assert not nights[night].seen["files out of order"]
    results = bp_dask.read_results(out)
    assert results.record["failed"] == 1, "a calm night fails on more than the empty file"
    assert results.datasets().parts.max() > 1, "no table was scored by partitions"
    assert len(results.incidents()), "the bad night is no incident"
    return nights


def phase(writes: list[tuple[str, float]], position: int) -> str:
    """What the calm night was doing at this write."""
    names = [name for name, _ in writes]
    if MARKER in names[position + 1 :]:
        return "migration"
    folder = names[position].partition("/")[0]
    if folder in ("runs", "datasets") or folder.startswith("."):
        return "records"
    if folder in ("history", "incidents"):
        return "incidents"
    return "partitions" if folder == "scratch" else "results"


def trial(stage: Stage, out: str, calm: dict[int, Night], rng: random.Random) -> list[tuple]:
    """Disturb each night. Return its victim, phase and faults, unless the kill came too late."""
    store, outcomes = copy_released(out), []
    for night, (writes, expected) in calm.items():
        write_night(stage.folder, night)
        phases = [phase(writes, position) for position in range(len(writes) - 1)]
        when = rng.choice(sorted(set(phases)))
        position = rng.choice([position for position, each in enumerate(phases) if each == when])
        before = store.stems("runs")[-1]
        gap = writes[position + 1][1] - writes[position][1]
        kill = Kill(rng.choice(VICTIMS), position, rng.random() * gap)
        code, _, killed = stage.run(out, kill)
        faults = []
        if code != 3:
            if (kill.victim, code) not in (("submitter", -9), ("scheduler", 1)) or not killed:
                faults.append(f"exit code {code}")
            # A store can be read at every moment.
            bp_dask.read_results(out, -1).outliers()
            code, _, _ = stage.run(out)
        if code != 3:
            return [*outcomes, (kill.victim, when, [f"resumed with {code}"])]
        seen = observe(store, before)
        faults += [f"{name} differ" for name in expected if seen[name] != expected[name]]
        faults += seen["files out of order"]
        if killed or faults:
            outcomes.append((kill.victim, when, faults))
    return outcomes


def prepare(folder: Path) -> None:
    """Set what the processes inherit, before the first is started."""
    os.environ |= {"DASK_BP__TASK_MEMORY": "3MB", "XDG_STATE_HOME": str(folder / "state")}
    # How long the submitter looks for a scheduler that is gone. A busy machine may need more.
    os.environ.setdefault("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "10s")
    # A calm night that compiles would say nothing about the times of the others.
    warm_up(lambda: None)
    ours = [each.name for each in pkgutil.walk_packages(bp_dask.__path__, "bp_dask.")]
    ours = [name for name in ours if "studies" not in name and "__main__" not in name]
    libraries = ["distributed", "dask.dataframe", "dask_ml.preprocessing", "s3fs"]
    PROCESSES.set_forkserver_preload([*libraries, *ours])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--stores", nargs="+", choices=["local", "minio"], default=["local", "minio"]
    )
    options = parser.parse_args()
    if "minio" in options.stores and not shutil.which("minio"):
        sys.exit("Put minio on the PATH (conda-forge has minio-server), or give --stores local.")
    sys.path.append(str(ROOT))
    from tests.processes import Cluster

    folder = Path(tempfile.mkdtemp(prefix="bp-dask-chaos-"))
    places = {"local": str(folder), "minio": "s3://chaos"}
    kills, unequal, phases = Counter(), Counter(), Counter()
    with Cluster(folder) as servers:
        if "minio" in options.stores:
            os.environ |= servers.start_minio()
            Folder(places["minio"]).fs.mkdir("chaos")
        prepare(folder)
        stage = Stage(folder)
        calm = {kind: calm_nights(stage, f"{places[kind]}/calm") for kind in options.stores}
        for number, kind in enumerate(itertools.cycle(options.stores)):
            if kills.total() >= options.kills:
                break
            rng = random.Random(f"{options.seed} {number}")
            for victim, when, faults in trial(stage, f"{places[kind]}/{number}", calm[kind], rng):
                kills[kind, victim] += 1
                unequal[kind, victim] += bool(faults)
                phases[when] += 1
                verdict = ", ".join(faults) or "equal"
                print(f"trial {number}, {kind}: {victim}, {when}: {verdict}", file=sys.stderr)
    rows = [(*key, count, count - unequal[key]) for key, count in sorted(kills.items())]
    print_table(["Store", "Killed", "Kills", "Equal to the calm run"], rows)
    print("Kills by phase:", ", ".join(f"{name} {count}" for name, count in phases.items()))
    if unequal.total():
        sys.exit(f"The stores and the log are in {folder}.")
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
