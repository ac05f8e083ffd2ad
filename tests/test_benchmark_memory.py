import sys

import pytest

from benchmarks import measure


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reset the peak")
@pytest.mark.parametrize(("peak", "expected"), [(700.0, 200.0), (499.97, 0.0)], ids=["above", "just below"])
def test_a_jobs_peak_is_counted_from_the_resident_size_before_it(peak, expected, monkeypatch):
    status = {"VmRSS": 500.0, "VmHWM": 500.0}
    monkeypatch.setattr(measure, "_status", status.get)
    assert measure.peak_megabytes(lambda: status.update(VmRSS=450.0, VmHWM=peak)) == expected
