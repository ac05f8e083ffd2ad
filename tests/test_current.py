"""Estimates change only on purpose. This says that they are the same, and other tests say that they are right."""

import numpy as np
import pytest

from tests.helpers.current import CASES, ESTIMATORS, RECORD, results

# Rounding moves these results by less than a twentieth of this.
TOLERANCE = 1e-3


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("case", CASES)
def test_results_are_those_on_record(case, estimator):
    with np.load(RECORD) as record:
        for name, values in results(*CASES[case](), ESTIMATORS[estimator]).items():
            recorded = record[f"{case} {estimator} {name}"]
            assert np.linalg.norm(values - recorded) <= TOLERANCE * np.linalg.norm(recorded), name
