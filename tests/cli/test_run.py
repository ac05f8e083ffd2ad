"""``mtc-fast run``, against Python itself."""

import signal

import pytest

from tests.backends.helpers import python

RUN = ("-m", "mtc_fast", "run")
SURROUNDINGS = """
import atexit, pickle, sys
class Own: pass
atexit.register(lambda: print(type(pickle.loads(pickle.dumps(Own()))) is Own))
print(__name__, __file__, __package__, __spec__ and __spec__.name, sys.argv, sys.path, sorted(globals()))
print("numpy" in sys.modules)
sys.exit(7)
"""


@pytest.mark.parametrize("program", [["app/__main__.py"], ["app"], ["-m", "app"], ["-mapp.__main__"]])
def test_a_program_finds_what_python_would_give_it(tmp_path, program):
    (tmp_path / "app").mkdir()
    (tmp_path / "app/__main__.py").write_text(SURROUNDINGS)
    words = [*program, "--verbose", "--", "-m", "--count", "a", "app", "-h"]
    ours = python(*RUN, *words, cwd=tmp_path)
    plain = python(*words, cwd=tmp_path)
    assert (ours.returncode, ours.stdout, ours.stderr) == (7, plain.stdout, "")


@pytest.mark.parametrize(
    ("source", "status", "last_line"),
    [
        ("1 / 0", 1, "ZeroDivisionError: division by zero"),
        ("raise SystemExit('No data.')", 1, "No data."),
        pytest.param(
            "import signal; signal.signal(2, signal.default_int_handler); signal.raise_signal(2)",
            -signal.SIGINT,
            "KeyboardInterrupt",
            marks=pytest.mark.posix,
        ),
    ],
)
def test_a_failure_and_ctrl_c_pass_through(tmp_path, source, status, last_line):
    (tmp_path / "job.py").write_text(source)
    ended = python(*RUN, "job.py", cwd=tmp_path)
    assert (ended.returncode, ended.stderr.splitlines()[-1]) == (status, last_line)
    assert status < 0 or ended.stderr == python("job.py", cwd=tmp_path).stderr


@pytest.mark.parametrize(("words", "line"), [([], "SCRIPT -m is required"), (["absent.py"], "no file 'absent.py'")])
def test_a_program_must_be_named(words, line):
    ended = python(*RUN, *words)
    assert ended.returncode == 2
    assert line in ended.stderr


def test_a_librarys_calls_are_fast_and_counted_and_a_spawned_worker_is_not_patched(tmp_path):
    (tmp_path / "fitting.py").write_text("from tensorly.decomposition import partial_tucker as fit")
    (tmp_path / "job.py").write_text("""
import multiprocessing, numpy, fitting
def home():
    print(fitting.fit.__module__, flush=True)
if __name__ == "__main__":
    fitting.fit(numpy.eye(3), [2, 2])
    home()
    multiprocessing.get_context("spawn").Process(target=home).start()
""")
    ended = python(*RUN, "--verbose", "job.py", cwd=tmp_path)
    assert ended.stdout.split() == ["mtc_fast.backends.tensorly", "tensorly.decomposition._tucker"]
    assert "mtc-fast: 1 of 1 calls took the fast path." in ended.stderr
