"""The workloads under pytest-benchmark: small and untimed, or in full with ``--benchmark-enable``.

asv imports this module too, in an environment without pytest.
"""

from . import accuracy, calls, compare, data, exports, paper, scaling, sides, speed, study, suite, warehouse, workloads
from .measure import in_new_process

JOBS = workloads.CORE | workloads.QUICK | workloads.WHOLE


def pytest_generate_tests(metafunc):
    if "name" in metafunc.fixturenames:
        metafunc.parametrize("name", JOBS)


def test_workload(name, benchmark, monkeypatch):
    if benchmark.disabled:
        monkeypatch.setenv("MTC_FAST_BENCH_SMALL", "1")
    job = JOBS[name]()
    job()
    assert benchmark(job) is not None


def test_each_switch_of_the_study_names_something_that_exists():
    assert [name for each in study.SWITCHES.values() for owner, name, _ in each if not hasattr(owner, name)] == []


def test_jobs_in_other_processes(monkeypatch):
    monkeypatch.setenv("MTC_FAST_BENCH_SMALL", "1")
    assert in_new_process(warehouse.agrees, exports.TENTH.folder()).result
    with sides.Side(sides.ROOT, calls.iteration_of_a_fit, data.COVID, 2) as side:
        assert side() > 0


def test_the_commands_and_the_asv_suite_run(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("MTC_FAST_BENCH_SMALL", "1")
    speed.main(["groups", "iterations", "splatt", "edges", "hooks", "completion", "chainladder"])
    scaling.main(tmp_path / "scaling.png")
    assert "BLAS pair" in capsys.readouterr().out
    assert (tmp_path / "scaling.png").exists()
    assert "AutoMTC" in accuracy.simulated(tmp_path, None)
    assert set(paper.PRINTED) < set(paper.methods(None))
    whole = suite.LongWhole()
    whole.setup("fit, covid")
    whole.time_job("fit, covid")
    assert isinstance(whole.track_peak_memory("fit, covid"), float)
    assert suite.Default().track_mean_absolute_error() > 0
    assert suite.Scaling().track_rank(4) > 0


def test_a_suspect_fails_only_if_second_looks_confirm_it(monkeypatch, capsys):
    for looks, fails in (([1.05], False), ([1.5, 1.0], False), ([1.15, 1.4, 1.3], True)):
        monkeypatch.setattr(compare, "slowdown", lambda *_, looks=looks: looks.pop(0))
        assert compare.main("main", "reading") == fails
        assert ("Worse than main: reading." in capsys.readouterr().out, looks) == (fails, [])
