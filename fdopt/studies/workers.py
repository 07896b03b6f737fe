"""Running rows here, on processes or on a Dask cluster, and outliving a worker's death."""

from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from pickle import PicklingError
from typing import Any

from fdopt.errors import InputError
from fdopt.studies import rows

TaskAt = Callable[[int], rows.Task]
Finished = Iterator[tuple[int, list[Any]]]

_DIED = "The worker died on this row, also when it ran alone. It may have run out of memory."


def serially(task_at: TaskAt, indices: list[int]) -> Finished:
    return ((index, rows.run(task_at(index))) for index in indices)


def _numbered(index: int, task: rows.Task) -> tuple[int, list[Any]]:
    return index, rows.run(task, in_worker=True)


def on_processes(task_at: TaskAt, indices: list[int], n_jobs: int) -> Finished:
    import joblib

    def attempt(batch: list[int]) -> Finished:
        pool = joblib.Parallel(
            n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        try:
            for index, row in pool(joblib.delayed(_numbered)(i, task_at(i)) for i in batch):
                del waiting[index]
                yield index, row
        except BrokenProcessPool:
            return
        except PicklingError as error:
            raise InputError(
                "make_link, a method or a grid value cannot be sent to a worker. Keep open files "
                "and solved cvxpy problems out of them, or use n_jobs=1."
            ) from error

    waiting = dict.fromkeys(indices)
    while waiting:
        yield from attempt(list(waiting))
        # If rows are left, a worker died on one of the first. Alone, each shows if it was to blame.
        for suspect in list(islice(waiting, 2 * joblib.effective_n_jobs(n_jobs))):
            yield from attempt([suspect])
            if suspect in waiting:
                del waiting[suspect]
                yield suspect, rows.failure(rows.KILLED, _DIED)


def on_cluster(task_at: TaskAt, indices: list[int], client: Any) -> Finished:
    from distributed import KilledWorker, as_completed

    def attempt(batch: list[int], lost: list[int]) -> Finished:
        queue, running, finished = iter(batch), {}, as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for index in islice(queue, count):
                future = client.submit(_numbered, index, task_at(index), pure=False)
                running[future] = index
                finished.add(future)

        # A window of tasks keeps the scheduler's memory flat, however large the study.
        submit(max(4 * sum(client.nthreads().values()), 256))
        try:
            for future in finished:
                index = running.pop(future)
                try:
                    yield future.result()
                except KilledWorker:
                    lost.append(index)
                submit(1)
        finally:
            client.cancel(list(running))

    # Dask retries a dead worker's tasks itself, but gives up on its innocent neighbours too.
    suspects: list[int] = []
    yield from attempt(indices, suspects)
    for suspect in suspects:
        guilty: list[int] = []
        yield from attempt([suspect], guilty)
        if guilty:
            yield suspect, rows.failure(rows.KILLED, _DIED)
