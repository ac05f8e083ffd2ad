"""The working tree against a commit, on the core jobs: ``python -m benchmarks.compare BASE [PATTERN]``.

These are the jobs of asv's ``Core``. asv lets the sides take turns only by whole rounds, between which a shared machine
changes its speed by more than the slowdown that is sought. Here both sides stay alive, and alternate call by call.
"""

import re
import sys
import time
from statistics import median

from . import workloads
from .sides import ROOT, Side, unpacked

# A job is a suspect at the first of these ratios. It fails if new processes then show it at the second, twice.
_SUSPECT = 1.13
_SLOWER = 1.18
_SECOND_LOOKS = 2
# A look takes at least so many seconds and turns, and a second look twice as many.
_SECONDS = 2.5
_TURNS = 5


def slowdown(name: str, base: str, effort: int) -> float | None:
    """The mean of two ratios: of the fastest samples, each over its side's reference job, and the turns' median."""
    with Side(ROOT, workloads.core, name) as ours, Side(unpacked(base), workloads.core, name) as theirs:
        if not ours.can_run:
            raise SystemExit(f"The working tree cannot run {name}.")
        if not theirs.can_run:
            return None
        samples = {ours: [], theirs: []}
        references = {ours: [], theirs: []}
        end = time.perf_counter() + effort * _SECONDS
        while (turn := len(samples[ours])) < effort * _TURNS or time.perf_counter() < end:
            for side in (ours, theirs) if turn % 2 else (theirs, ours):
                samples[side].append(side())
                references[side].append(1.0 if name in workloads.MEMORY else side.reference())
    fastest = [min(samples[side]) / min(references[side]) for side in (ours, theirs)]
    in_turns = median(one / other for one, other in zip(samples[ours], samples[theirs], strict=True))
    return (fastest[0] / fastest[1] * in_turns) ** 0.5


def main(base: str, pattern: str = "") -> int:
    slower = []
    for name in filter(re.compile(pattern).search, workloads.CORE):
        ratio = slowdown(name, base, 1)
        if ratio is None:
            print(f"{name:40}{base} cannot run it", flush=True)
            continue
        looks = [ratio]
        while len(looks) <= _SECOND_LOOKS and looks[-1] > (_SLOWER if looks[1:] else _SUSPECT):
            looks.append(slowdown(name, base, 2))
        slower += [name] * (len(looks) > _SECOND_LOOKS and looks[-1] > _SLOWER)
        print(f"{name:40}{', then '.join(f'{each:.2f}' for each in looks)}", flush=True)
    print(f"Worse than {base}: {'; '.join(slower)}." if slower else f"Nothing is worse than {base}.")
    return bool(slower)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
