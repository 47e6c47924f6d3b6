"""Running a study's jobs on a Dask cluster. Its workers need prvtwin, but no shared folder."""

import atexit
import io
import logging
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import twin
from twin.errors import InputError, Problem, RunError
from twin.scenario.dumping import dump
from twin.scenario.loading import load
from twin.scenario.model import Scenario
from twin.studies.jobs import CRASHED, Changes, Failure, Job, T, perform

_SCENARIO = "scenario.yaml"
_CONNECT_SECONDS = 15

log = logging.getLogger(__name__)


class Cluster:
    """A `Runner`. Dask runs again what a lost worker had in hand."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(Problem("--scheduler needs Dask", "Install prvtwin[dask].")) from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cure = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
            raise InputError(Problem(f"no Dask scheduler answers at {address}: {error}", cure)) from None
        self._killed = distributed.KilledWorker
        self._sent: dict[int, tuple[Scenario, Any]] = {}
        if not self._client.nthreads():
            log.warning("The cluster has no worker yet. The study waits for one.")

    def __call__(self, jobs: Sequence[Job[T]]) -> Iterator[T | Failure]:
        futures = [self._submit(job) for job in jobs]
        for job, future in zip(jobs, futures, strict=True):
            answer = self._result(future)
            if answer is CRASHED:  # perhaps by a job that ran beside it
                for other in futures:
                    other.exception()
                answer = self._result(self._submit(job))
            yield answer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def _submit(self, job: Job[T]) -> Any:
        key = id(job.scenario)
        if key not in self._sent:  # as a task, which unlike scattered data outlives its worker
            self._sent[key] = job.scenario, self._client.submit(bytes, _packed(job.scenario), pure=False)
        return self._client.submit(_Task(job.changes, job.work), self._sent[key][1], pure=False)

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except self._killed:
            return CRASHED
        except Exception as error:
            raise RunError(
                f"The cluster could not run the study: {error or type(error).__name__}. Check that its "
                f"scheduler is up, and that it and the workers have prvtwin {twin.__version__}."
            ) from error


class _Task:
    def __init__(self, changes: Changes, work: Callable[[Scenario], object]) -> None:
        self._changes, self._work, self._version = changes, work, twin.__version__

    def __call__(self, files: bytes) -> object:
        if twin.__version__ != self._version:
            raise RuntimeError(f"a worker has prvtwin {twin.__version__}")
        return perform(_unpacked(files), self._changes, self._work)


def _packed(scenario: Scenario) -> bytes:
    """The scenario and its input files, as a zip archive."""
    packed = io.BytesIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        dump(scenario, Path(folder, _SCENARIO), copy_inputs=True)
        for file in Path(folder).iterdir():
            archive.writestr(file.name, file.read_bytes())
    return packed.getvalue()


@lru_cache(16)
def _unpacked(files: bytes) -> Scenario:
    folder = Path(tempfile.mkdtemp(prefix="prvtwin-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    zipfile.ZipFile(io.BytesIO(files)).extractall(folder)
    return load(folder / _SCENARIO)
