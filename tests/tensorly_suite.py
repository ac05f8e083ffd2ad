"""Runs TensorLy's installed tests: some with our hook on, and then all under ``mtc-fast run``.

It fails unless the hook was called, and every stand-in took the fast path.
"""

import os
import re
import subprocess
import sys
from unittest.mock import patch

import pytest

from mtc_fast.backends import _hook
from mtc_fast.backends import tensorly as backend

OPTIONS = ["-q", "-c", os.devnull, "-p", "no:cacheprovider", "--disable-warnings", "--pyargs"]
HOOKED = [
    "tensorly.decomposition.tests.test_cp",
    "tensorly.tenalg.tests.test_unfolding_dot_khatri_rao",
    "tensorly.decomposition.tests.test_constrained_parafac",
]
# `tucker` is counted as the `partial_tucker` that it calls.
FUNCTIONS = {name for name in backend.__all__ if name.islower()} - {"use", "enable", "disable", "tucker"}


def main():
    with backend.use(), patch.object(_hook, "_other_factors", side_effect=_hook._other_factors) as hook:
        hooked = pytest.main([*OPTIONS, *HOOKED])
    print(f"The hook was called {hook.call_count:,} times.")
    words = [sys.executable, "-m", "mtc_fast", "run", "--verbose", "-m", "pytest", *OPTIONS, "tensorly"]
    patched = subprocess.run(words, stderr=subprocess.PIPE, text=True, check=False)
    print(patched.stderr)
    were_fast = set(re.findall(r"(\w+): \d+ on the fast path", patched.stderr))
    return hooked or patched.returncode or not hook.called or were_fast != FUNCTIONS


if __name__ == "__main__":
    sys.exit(main())
