"""The vector registers of the processor that Numba compiles for."""

import platform

from numba.core import codegen, config


def _vector_registers() -> tuple[int, int]:
    features = config.CPU_FEATURES
    enabled = (codegen.get_host_cpu_features() if features is None else features).split(",")
    if "+avx512f" in enabled:
        return 8, 32
    if "+avx" in enabled:
        return 4, 16
    return 2, 32 if platform.machine().lower() in ("arm64", "aarch64") else 16


#: The number of float64 values in one vector register, and the number of such registers.
LANES, REGISTERS = _vector_registers()
VECTOR_BYTES = 8 * LANES
