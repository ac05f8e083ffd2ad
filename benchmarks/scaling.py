"""The scaling plot and the crossover between the storages: ``python -m benchmarks.scaling PICTURE``."""

import sys

import numpy as np

from . import baselines, data, workloads
from .data import CLAIMS
from .measure import markdown, medians


def _curves() -> dict[str, dict[float, dict[str, float]]]:
    def beside_blas(case: data.Case, rank: int) -> dict[str, float]:
        return medians(
            {"mtc_fast": workloads.iteration(case, rank), "BLAS pair": baselines.blas_pair(case, rank)}, 3, 0.15
        )

    def storages(case: data.Case) -> dict[str, float]:
        return medians({kind: workloads.iteration(case, format=kind) for kind in ("dense", "csf")}, 3, 0.15)

    ranks = (1, 2, 4, 7, 10, 12, 13, 16, 20, 24, 25, 32, 37, 48, 49, 64)
    return {
        "rank": {rank: beside_blas(CLAIMS, rank) for rank in ranks},
        "locations": {n: beside_blas(CLAIMS.resized(locations=n), 10) for n in (303, 1000, 3027, 6054)},
        "dates": {n: beside_blas(CLAIMS.resized(dates=n), 10) for n in (13, 26, 52, 104)},
        "density": {d: storages(CLAIMS._replace(density=d)) for d in (0.01, 0.04, 0.08, 0.12, 0.16, 0.22, 0.35, 0.53)},
    }


def main(picture: str) -> None:
    from matplotlib.figure import Figure

    curves = _curves()
    figure = Figure(figsize=(11, 2.9), layout="constrained")
    for ax, (name, points) in zip(figure.subplots(1, 4), curves.items(), strict=True):
        lines = list(next(iter(points.values())))
        for line in lines:
            colour = {"BLAS pair": "0.55", "csf": "C1"}.get(line, "C0")
            ax.plot(list(points), [1000 * times[line] for times in points.values()], ".-", label=line, color=colour)
        ax.set(xlabel=name, xlim=(0, None), ylim=(0, None), ylabel="ms for one iteration" if name == "rank" else "")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False)
        rows = [[f"{x:g}", *(f"{1000 * time:.1f}" for time in times.values())] for x, times in points.items()]
        print(markdown([name, *lines], rows), end="\n\n")
    figure.savefig(picture, dpi=110)
    excess = np.maximum.accumulate([times["csf"] - times["dense"] for times in curves["density"].values()])
    print(f"Dense storage is faster above a density of {np.interp(0, excess, list(curves['density'])):.2f}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
