import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import mtc_fast as mtc
from mtc_fast.blocks import blocks
from tests.helpers.tables import RAA

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("MTC_FAST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "de_hosp.csv.gz").exists():
        pytest.skip("the real data is absent: set MTC_FAST_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def claims():
    return mtc.datasets.simulate_claims((9, 2, 26, 4), density=0.9)


@pytest.fixture
def raa():
    counts = np.diff([row + [0] * (10 - len(row)) for row in RAA], prepend=0)
    return mtc.Reports.from_array(counts[None, None], start="1981-01-01", step="year")


@pytest.fixture
def small_blocks(monkeypatch):
    """So that small counts are cut into several blocks, as large ones are."""
    monkeypatch.setattr(blocks, "BLOCK_SERIES", 5)


@pytest.fixture(scope="session")
def client():
    """Three worker processes of one thread each."""
    from dask.distributed import Client, LocalCluster

    options = {"n_workers": 3, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its health pages, on any free port
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


def pytest_runtest_setup(item):
    if sys.platform == "win32" and item.get_closest_marker("posix"):
        pytest.skip("it needs POSIX signals, forks, groups or devices")
