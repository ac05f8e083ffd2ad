"""The workloads under pytest-benchmark: small and untimed, or in full with ``--benchmark-enable``."""

from . import accuracy, calls, data, exports, paper, scaling, sides, speed, suite, warehouse, workloads
from .measure import in_new_process

JOBS = workloads.QUICK | workloads.WHOLE


def pytest_generate_tests(metafunc):
    if "name" in metafunc.fixturenames:
        metafunc.parametrize("name", JOBS)


def test_workload(name, benchmark, monkeypatch):
    if benchmark.disabled:
        monkeypatch.setenv("MTC_FAST_BENCH_SMALL", "1")
    job = JOBS[name]()
    job()
    assert benchmark(job) is not None


def test_jobs_in_other_processes(monkeypatch):
    monkeypatch.setenv("MTC_FAST_BENCH_SMALL", "1")
    assert in_new_process(warehouse.agrees, exports.TENTH.folder()).result
    with sides.Side(sides.ROOT, calls.iteration_of_a_fit, data.COVID, 2) as side:
        assert side() > 0


def test_the_commands_and_the_asv_suite_run(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("MTC_FAST_BENCH_SMALL", "1")
    speed.main(["iterations", "splatt", "edges", "hooks", "completion"])
    scaling.main(tmp_path / "scaling.png")
    assert "BLAS pair" in capsys.readouterr().out
    assert (tmp_path / "scaling.png").exists()
    assert "AutoMTC" in accuracy.simulated(tmp_path, None)
    assert set(paper.PRINTED) < set(paper.methods(None))
    whole = suite.Whole()
    whole.setup("fit, covid")
    whole.time_job("fit, covid")
    assert not whole.track_peak_memory("fit, covid") < 0
    assert suite.Quality().track_mean_absolute_error("fit, claims") > 0
