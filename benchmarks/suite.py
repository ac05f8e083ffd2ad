"""The asv suite."""

import tempfile
from functools import lru_cache

import numpy as np

from . import data, workloads
from .measure import FIRST_CALL, Job, peak_megabytes, process_seconds


class Quick:
    params, param_names = list(workloads.QUICK), ("workload",)
    rounds, repeat, timeout = 2, (5, 30, 1.0), 600

    def setup(self, name: str) -> None:
        self.job = _job(name)

    def time_job(self, name: str) -> None:
        self.job()


class Whole(Quick):
    params, param_names = list(workloads.WHOLE), ("workload",)
    rounds, repeat, number, warmup_time = 1, 3, 1, 0

    def track_peak_memory(self, name: str) -> float:
        """Above the input's, which asv's own peakmem would count."""
        return peak_megabytes(self.job)

    track_peak_memory.unit = "MB"


class Quality:
    params, param_names, timeout = ["fit, claims", "fit, AutoMTC"], ("workload",), 600

    def track_mean_absolute_error(self, name: str) -> float:
        nowcast = workloads.WHOLE[name]()()
        return float(np.abs(nowcast.estimate - data.claims(data.CLAIMS).totals)[..., -nowcast.max_delay :].mean())

    track_mean_absolute_error.unit = "claims"


class Starting:
    timeout = 600

    def timeraw_import(self) -> str:
        return "import mtc_fast"

    def track_first_call(self) -> float:
        return process_seconds(FIRST_CALL)

    def track_cached_call(self) -> float:
        with tempfile.TemporaryDirectory() as cache:
            process_seconds(FIRST_CALL, cache)
            return min(process_seconds(FIRST_CALL, cache) for _ in range(3))

    track_first_call.unit = track_cached_call.unit = "seconds"


@lru_cache(maxsize=1)
def _job(name: str) -> Job:
    """asv sets up before each sample. This does it once, and compiles."""
    job = (workloads.QUICK | workloads.WHOLE)[name]()
    job()
    return job
