"""Threads, processes, caches and processors. Each case needs a process of its own."""

import os
import platform
import signal
import subprocess
import sys

import pytest

SETUP = """
import numpy as np, mtc_fast as mtc
counts = np.random.default_rng(0).poisson(3, (500, 8, 30, 6))
counts[0, 0, 0, 0] = 70_000
counts.flags.writeable = False
def fit(n_jobs=None):
    return mtc.MTC(max_iter=5, tol=0, n_jobs=n_jobs).fit(mtc.Reports.from_array(counts)).nowcast().estimate
"""


def run(tmp_path, code, **environment):
    (tmp_path / "script.py").write_text(code)
    command = [sys.executable, tmp_path / "script.py"]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=200)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@pytest.mark.posix
def test_threads_and_workers_give_identical_results(tmp_path):
    code = """
if __name__ == "__main__":
    import multiprocessing, threading
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
    results = [fit(1), fit(2)]
    pools = [lambda: ThreadPoolExecutor(4)]
    pools += [lambda way=way: ProcessPoolExecutor(2, multiprocessing.get_context(way)) for way in ("fork", "spawn")]
    for make in pools:
        with make() as pool:
            results += pool.map(fit, [None] * 4)
    helped = any(thread.name.startswith('mtc_fast') for thread in threading.enumerate())
    print(helped, len({result.tobytes() for result in results}))
"""
    assert run(tmp_path, SETUP + code, NUMBA_NUM_THREADS="2") == "True 1"


def test_importing_and_later_processes_compile_nothing(tmp_path):
    watch = "from numba.core import event\nevent.register('numba:compile', seen := event.RecordingListener())\n"
    code = watch + "import sys, mtc_fast.cli\nprint(len(seen.buffer), {'polars', 'matplotlib'} & set(sys.modules))"
    assert run(tmp_path, code, NUMBA_CACHE_DIR=str(tmp_path)) == "0 set()"
    assert [run(tmp_path, watch + SETUP + "fit(); print(len(seen.buffer))") for _ in range(2)][1] == "0"


def test_no_writable_cache_folder(tmp_path):
    code = """
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
import mtc_fast as mtc
print(mtc.reconstruct([[[2.0]], [[3.0]]], ([0], [0])))
"""
    assert run(tmp_path, code) == "[6.]"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the processors named are x86")
@pytest.mark.parametrize(("name", "features", "lanes"), [("haswell", "+avx,+avx2,+fma", 4), ("x86-64", "", 2)])
def test_narrower_vectors(tmp_path, name, features, lanes):
    code = """
import numpy as np, mtc_fast as mtc
from mtc_fast.kernels.host import LANES
rng = np.random.default_rng(0)
x = rng.poisson(2, (37, 21))
for rank in (1, 5, 13, 40):
    factors = [rng.random((size, rank)) for size in x.shape]
    for format in ("dense", "csf"):
        assert np.allclose(mtc.mttkrp(mtc.prepare(x, format), factors, 0), x @ factors[1])
        assert np.allclose(mtc.mttkrp(mtc.prepare(x, format), factors, 1), x.T @ factors[0])
print(LANES)
"""
    environment = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    assert run(tmp_path, code, **environment) == str(lanes)


@pytest.mark.posix
def test_ctrl_c_stops_a_fit():
    code = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
progress = lambda done, total: done == 60 and print(flush=True)
mtc.MTC(max_iter=10**9, tol=0).fit(mtc.Reports.from_array(counts), progress=progress)
"""
    with subprocess.Popen([sys.executable, "-c", SETUP + code], stdout=-1, stderr=-1) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]


ONE_KERNEL = "import mtc_fast as mtc\nprint(mtc.reconstruct([[[2.0]], [[3.0]]], ([0], [0])))"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_costs_only_a_compile(tmp_path, suffix):
    run(tmp_path, ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    files = list(tmp_path.rglob(f"*.{suffix}"))
    for path in files:
        path.write_bytes(b"")
    assert run(tmp_path, ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) == "[6.]"
    assert min(path.stat().st_size for path in files) > 0


@pytest.mark.posix
def test_a_full_cache_costs_only_a_compile(tmp_path):
    full = "import resource, signal\nsignal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    full += "resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))\n"
    assert run(tmp_path, full + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1") == "[6.]"


def test_without_the_compiler_one_line_says_why(tmp_path):
    (tmp_path / "t.csv").write_text("date,delay,n\n2024-01-01,0,5\n2024-01-01,1,2\n2024-01-02,0,4")
    command = [sys.executable, "-m", "mtc_fast", "nowcast", tmp_path / "t.csv"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_a_scripts_function_that_mentions_the_package_can_be_sent(tmp_path):
    code = """
import joblib, mtc_fast as mtc
def total(n):
    return mtc.Naive().fit(mtc.Reports.from_array([[[[n, 1], [n, 0]]]])).nowcast().estimate.sum()
print(sum(joblib.Parallel(2)(joblib.delayed(total)(n) for n in (1, 2))))
"""
    assert run(tmp_path, code) == "8.0"


WATCH = "from numba.core import event\nevent.register('numba:compile', seen := event.RecordingListener())\n"


@pytest.mark.parametrize("unwritable", ["True", "'UserProvided' in type(self).__name__"])
def test_a_filled_cache_is_used_though_it_cannot_be_written(tmp_path, unwritable):
    guard = f"""
from numba.core import caching
def ensure(self):
    if {unwritable}: raise PermissionError
caching._CacheLocator.ensure_cache_path = ensure
in_tree = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator
in_tree.get_cache_path = lambda self: {str(tmp_path / "empty")!r}
"""
    run(tmp_path, ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    code = guard + WATCH + ONE_KERNEL + "\nprint(len(seen.buffer))"
    assert run(tmp_path, code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["[6.]", "0"]


def test_a_damaged_index_and_then_a_full_disk(tmp_path):
    call = """
import numpy as np
from mtc_fast.kernels.fold import add_rows
out = np.zeros((1, 1))
add_rows(np.ones((2, 1), np.{}), np.zeros(2, np.int64), out)
print(out.item())
"""
    full = "from numba.core import caching\ncaching.IndexDataCacheFile._save_data = None\n"
    run(tmp_path, call.format("float64"), NUMBA_CACHE_DIR=str(tmp_path))
    for path in tmp_path.rglob("*.nbi"):
        path.write_bytes(b"")
    for prelude in (full, ""):
        assert run(tmp_path, prelude + call.format("float32"), NUMBA_CACHE_DIR=str(tmp_path)) == "2.0"


def test_plain_numba_serves_where_a_private_method_is_gone(tmp_path):
    code = """
import numpy as np
from numba.core import codegen
method = codegen.CPUCodeLibrary._optimize_final_module
del codegen.CPUCodeLibrary._optimize_final_module
from mtc_fast.kernels import policy
codegen.CPUCodeLibrary._optimize_final_module = method
import mtc_fast as mtc
reports = mtc.Reports.from_array(np.tile([6, 3, 1], (20, 1, 12, 1)))
print(policy.shortcuts, mtc.AutoMTC().fit(reports).nowcast().estimate[0, 0, -1].round())
"""
    assert run(tmp_path, code, NUMBA_CACHE_DIR=str(tmp_path)) == "None 10.0"
