"""The asv suite. The ``Long`` classes are for a closer look, and the others make the history's pages."""

from functools import lru_cache

import numpy as np

from . import calls, data, workloads
from .data import CLAIMS, Case
from .measure import Job, peak_megabytes, timed


@lru_cache(maxsize=1)
def _job(name: str) -> Job:
    """asv sets up before each sample. This does it once, and compiles."""
    job = workloads.core(name) if name in workloads.CORE else (workloads.QUICK | workloads.WHOLE)[name]()
    job()
    return job


class Core:
    params, param_names = [name for name in workloads.CORE if name not in workloads.MEMORY], ("job",)
    rounds, repeat, timeout = 1, (3, 30, 1.5), 600

    def setup(self, name: str) -> None:
        self.job = _job(name)

    def time_job(self, name: str) -> None:
        self.job()


class Default:
    timeout = 600

    def track_peak_memory(self) -> float:
        """Above the input's, which asv's own peakmem would count."""
        return peak_megabytes(_job("the default"))

    def track_mean_absolute_error(self) -> float:
        nowcast = calls.auto_fit(CLAIMS)()
        return float(np.abs(nowcast.estimate - data.claims(CLAIMS).totals)[..., -nowcast.max_delay :].mean())

    def track_first_run(self) -> float:
        return timed(calls.command(data.table(Case((1, 1, 200, 8), 0.9)), cold=True))

    track_peak_memory.unit, track_mean_absolute_error.unit, track_first_run.unit = "MB", "claims", "seconds"


class Scaling:
    """An iteration of ``MTC``, on a third of the claims unless the locations vary."""

    timeout, case = 600, CLAIMS.resized(locations=1000)

    def track_locations(self, n: int) -> float:
        return float(calls.iteration_of_a_fit(self.case.resized(locations=n), 10)())

    def track_dates(self, n: int) -> float:
        return float(calls.iteration_of_a_fit(self.case.resized(dates=n), 10)())

    def track_rank(self, rank: int) -> float:
        return float(calls.iteration_of_a_fit(self.case, rank)())

    def track_density(self, density: float) -> float:
        return float(calls.iteration_of_a_fit(self.case._replace(density=density), 10)())

    track_locations.params, track_locations.param_names = [300, 1000, 3027], ["locations"]
    track_dates.params, track_dates.param_names = [26, 52, 104], ["dates"]
    track_rank.params, track_rank.param_names = [4, 10, 32], ["rank"]
    track_density.params, track_density.param_names = [0.04, 0.2, 0.53], ["density"]
    track_locations.unit = track_dates.unit = track_rank.unit = track_density.unit = "seconds"


class LongQuick(Core):
    params, rounds = list(workloads.QUICK), 2


class LongWhole(Core):
    params = (list(workloads.WHOLE),)
    repeat, number, warmup_time = 3, 1, 0

    def track_peak_memory(self, name: str) -> float:
        return peak_megabytes(self.job)

    track_peak_memory.unit = "MB"
