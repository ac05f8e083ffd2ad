"""The ladders beside the chainladder package's, on its sample triangles: ``python -m benchmarks.samples``."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import mtc_fast as mtc

_STEPS = {"Y": "year", "Q": "quarter", "M": "month"}
_LOSS_RATIO = 0.7
_TAILS = (1.0, 1.07)
_TOLERANCE = 1e-6


def triangles() -> Iterator[tuple[str, Any]]:
    """Each column of each sample, summed over its companies."""
    import chainladder

    for path in sorted((Path(chainladder.__file__).parent / "utils" / "data").glob("*.csv")):
        sample = chainladder.load_sample(path.stem).incr_to_cum()
        sample = sample.sum() if sample.shape[0] > 1 else sample
        if sample.development_grain in _STEPS and sample.shape[3] > 1:
            yield from ((f"{path.stem}, {column}", sample[column].set_backend("numpy")) for column in sample.columns)


def reports_of(triangle: Any, premium: np.ndarray) -> mtc.Reports:
    cells = triangle.dev_to_val().to_frame(keepdims=True, origin_as_datetime=True).reset_index().dropna()
    by_origin = dict(zip(triangle.origin.start_time, premium, strict=True))
    table = {
        "reference_date": cells["origin"].dt.strftime("%F").tolist(),
        "report_date": cells["valuation"].dt.strftime("%F").tolist(),
        "count": cells[triangle.columns[0]].tolist(),
        "premium": [by_origin[origin] for origin in cells["origin"]],
    }
    options = {"cumulative": True, "step": _STEPS[triangle.development_grain], "exposure": "premium"}
    return mtc.read_reports(pl.DataFrame(table), triangle.shape[3] - 1, **options)


def differences(triangle: Any) -> dict[str, float]:
    """The relative difference of each ladder's ultimate, the larger of those with and without a tail."""
    import chainladder as cl

    premium = np.linspace(1, 1.5, triangle.shape[2]) * np.nanmax(np.abs(triangle.values))
    reports = reports_of(triangle, premium)
    weights = triangle.latest_diagonal.copy()
    weights.values = premium[None, None, :, None]
    whole = {"window": max(reports.shape[2:])}
    pairs = {
        "chain ladder": (mtc.ChainLadder(**whole), cl.Chainladder()),
        "Bornhuetter-Ferguson": (mtc.BornhuetterFerguson(_LOSS_RATIO, **whole), cl.BornhuetterFerguson(_LOSS_RATIO)),
        "Benktander": (mtc.BornhuetterFerguson(_LOSS_RATIO, 2, **whole), cl.Benktander(_LOSS_RATIO, n_iters=2)),
        "Cape Cod": (mtc.CapeCod(**whole), cl.CapeCod()),
    }
    found = dict.fromkeys(pairs, 0.0)
    for tail in _TAILS:
        developed = cl.TailConstant(tail).fit_transform(cl.Development().fit_transform(triangle))
        for name, (ours, theirs) in pairs.items():
            expected = np.nansum(theirs.fit(developed, sample_weight=weights).ultimate_.values)
            estimate = ours.fit(reports).outstanding(tail=tail)["estimate"].item()
            found[name] = max(found[name], abs(estimate / expected - 1))
    return found


def main() -> None:
    warnings.simplefilter("ignore")
    are_equal = []
    for name, triangle in triangles():
        try:
            differing = {ladder: f"{each:.1e}" for ladder, each in differences(triangle).items() if each > _TOLERANCE}
        except mtc.InputError as error:
            print(f"{name}: not read. {error}")
            continue
        are_equal.append(not differing)
        if differing:
            print(f"{name}: {differing}")
    print(f"{sum(are_equal)} of {len(are_equal)} triangles agree.")


if __name__ == "__main__":
    main()
