"""The tasks that have not started: largest first, tiny ones in batches."""

import heapq
from itertools import count

from bp_dask.engine.tasks import Task

# Dask spends a few milliseconds on a task, which is under 1% of a batch this long.
BATCH_SECONDS = 1.0
BATCH_TASKS = 50
BATCH_BYTES = 32 * 2**20


class Backlog:
    """A queue of tasks by falling cost; equal costs keep their order."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Task]] = []
        self._order = count()
        self.seconds = 0.0

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, task: Task) -> None:
        heapq.heappush(self._heap, (-task.seconds, next(self._order), task))
        self.seconds += task.seconds

    def pop(self) -> Task:
        task = heapq.heappop(self._heap)[2]
        self.seconds -= task.seconds
        return task

    def pop_batch(self, threads: int) -> list[Task]:
        """Take the next tasks to send as one. Batches shrink towards the end, so none trails."""
        room = min(BATCH_SECONDS, self.seconds / (4 * max(threads, 1)))
        batch = [self.pop()]
        room -= batch[0].seconds
        nbytes = batch[0].nbytes
        while self._heap and len(batch) < BATCH_TASKS and not batch[0].parts:
            following = self._heap[0][2]
            nbytes += following.nbytes
            if following.parts or following.seconds > room or nbytes > BATCH_BYTES:
                break
            room -= following.seconds
            batch.append(self.pop())
        return batch
