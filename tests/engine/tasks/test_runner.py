"""Tasks, their order and batches, and the ways in which one can fail."""

import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
import threadpoolctl

from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import (
    BATCH_BYTES,
    BATCH_SECONDS,
    BATCH_TASKS,
    Backlog,
    Failure,
    Task,
    attempt,
    execute,
)
from bp_dask.errors import DatasetError, RunError


@pytest.fixture(params=["here", "cluster"])
def runner(request):
    where = (
        {"workers": 0} if request.param == "here" else {"client": request.getfixturevalue("client")}
    )
    with Runner(Placement(**where)) as started:
        yield started


def values(runner, *tasks):
    return {task.name: value for task, value in runner.run(tasks)}


def raising(error):
    def call(**_):
        raise error

    return call


def test_each_task_succeeds_or_fails_alone(runner):
    assert values(
        runner,
        Task("fine", partial(pow, 2, 5)),
        Task("ours", raising(DatasetError("no rows"))),
        Task("other", raising(OSError("s3://key:secret@bucket/a is gone"))),
        Task("unloadable", dict, load=raising(DatasetError("unreadable"))),
        Task("one bad part", dict, parts=[int, raising(DatasetError("bad part"))]),
    ) == {
        "fine": 32,
        "ours": Failure("no rows"),
        "other": Failure("OSError: s3://bucket/a is gone"),
        "unloadable": Failure("unreadable"),
        "one bad part": Failure("bad part"),
    }


def test_parts_get_the_payload_and_come_back_in_order(runner):
    parts = [lambda payload, step=step: payload + step for step in range(5)]
    task = Task("sum", dict, parts=parts, load=lambda: 10)
    assert values(runner, task) == {"sum": {"payload": 10, "parts": [10, 11, 12, 13, 14]}}


def test_parts_are_joined_in_order_as_they_arrive(runner, tmp_path):
    def last():
        deadline = time.monotonic() + 60
        while not (tmp_path / "abc").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return "d" if (tmp_path / "abc").exists() else "too late"

    def join(first, second):
        (tmp_path / (first + second)).touch()
        return first + second

    task = Task("word", dict, parts=[*(partial(str, letter) for letter in "abc"), last], join=join)
    assert values(runner, task) == {"word": {"parts": ["abcd"]}}


def test_an_error_of_the_run_ends_it(runner):
    with pytest.raises(RunError, match="no store"):
        values(runner, Task("fatal", raising(RunError("no store"))))


def test_tasks_can_be_added_on_the_way(runner):
    seen = []
    for _, value in runner.run([Task("first", partial(int, 3))]):
        seen.append(value)
        if value:
            runner.add(Task("next", partial(int, value - 1)))
    assert seen == [3, 2, 1, 0]


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")


def test_blas_has_one_thread_in_a_task_and_gets_its_own_back():
    with threadpoolctl.threadpool_limits(2):
        assert execute([blas_threads], None, int) == [1]
        assert blas_threads() == 2


def test_blas_stays_limited_until_the_last_of_several_threads_is_done():
    entered, leave, seen = threading.Event(), threading.Event(), []

    def later():
        entered.set()
        leave.wait()
        seen.append(blas_threads())

    second = threading.Thread(target=execute, args=([later], None, int))
    with threadpoolctl.threadpool_limits(2):
        execute([lambda: second.start() or entered.wait()], None, int)
        leave.set()
        second.join()
    assert seen == [1]


@pytest.mark.parametrize(("timeout", "order"), [(None, "abcabcbc"), (60, "aabbbccc")])
def test_calls_that_pause_take_turns_and_fail_alone(timeout, order):
    seen = []

    def steps(name, count):
        for step in range(count):
            seen.append(name)
            if (name, step) == ("b", 2):
                raise ValueError("no")
            yield
        return name

    calls = [partial(steps, "a", 2), partial(steps, "b", 9), int, partial(steps, "c", 3)]
    assert execute(calls, timeout, int) == ["a", Failure("ValueError: no"), 0, "c"]
    assert "".join(seen) == order


def test_a_task_past_its_time_is_stopped():
    stopped = threading.Event()

    def endless():
        try:
            while True:
                time.sleep(0.01)
        finally:
            stopped.set()

    assert attempt(endless, timeout=0.5) == Failure.timed_out(0.5)
    assert stopped.wait(60)


def test_no_kernel_is_left_to_compile_within_a_timeout():
    program = """
import importlib, pkgutil
from bp_dask import checks, core
from bp_dask.core import compiler
from bp_dask.engine.tasks.task import execute

execute([], 60, int)
for package in (checks, core):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
print([entry._dispatcher for entry in compiler._entries if not entry._loaded])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


def test_lack_of_memory_is_named():
    failure = attempt(raising(MemoryError()))
    assert failure.memory
    assert "ran out of memory" in failure.error


@pytest.mark.parametrize("seed", range(5))
def test_batches_hold_every_task_once_largest_first_and_within_bounds(seed):
    rng, backlog = np.random.default_rng(seed), Backlog()
    tasks = [
        Task(
            str(number),
            int,
            seconds=rng.lognormal(-4, 2),
            parts=[int] * (rng.random() < 0.02),
            nbytes=int(rng.lognormal(13, 2)),
        )
        for number in range(2000)
    ]
    for task in tasks:
        backlog.add(task)
    batches = []
    while backlog:
        batches.append(backlog.pop_batch(threads=seed + 1))
    assert sum(batches, []) == sorted(tasks, key=lambda task: -task.seconds)  # noqa: RUF017
    assert len(batches) < len(tasks) / 3
    for batch in (each for each in batches if len(each) > 1):
        assert len(batch) <= BATCH_TASKS
        assert sum(task.seconds for task in batch) <= BATCH_SECONDS
        assert sum(task.nbytes for task in batch) <= BATCH_BYTES
        assert not any(task.parts for task in batch)


def test_batches_in_this_process_do_not_shrink():
    tasks = [Task(str(number), int, seconds=2**-5) for number in range(64)]
    with Runner(Placement(workers=0)) as runner:
        assert [len(batch) for batch in runner.run_batches(tasks)] == [16] * 4
