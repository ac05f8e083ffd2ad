"""The workloads under pytest-benchmark: small and untimed, or in full with ``--benchmark-enable``."""

from . import accuracy, paper, scaling, speed, suite, workloads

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


def test_the_commands_and_the_asv_suite_run(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("MTC_FAST_BENCH_SMALL", "1")
    speed.main([part for part in speed.PARTS if part != "starting"])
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
