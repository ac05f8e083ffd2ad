"""The fast path of TensorLy's ``tensor_train``."""

from typing import Any

import numpy as np
from tensorly.tt_tensor import TTTensor, validate_tt_rank

from mtc_fast.backends._calls import (
    check_dense,
    check_energy,
    check_named_svd,
    check_options,
    float_type,
    is_count,
    normals_for,
)
from mtc_fast.backends._dispatch import NotOursError, Options
from mtc_fast.backends._torch import as_tensors
from mtc_fast.decompositions.classic.train import train_cores
from mtc_fast.decompositions.inplace import InPlace


def tensor_train(options: Options, defaults: Options) -> Any:
    given = options["input_tensor"]
    check_dense(given)
    check_options(options, defaults, given.shape, 1)
    check_named_svd(options["svd"])
    array = np.ascontiguousarray(given, float_type(given))
    check_energy(InPlace.of(array, ()).energy)
    ranks = validate_tt_rank(array.shape, options["rank"])[1:-1]
    if not all(is_count(rank, 1) for rank in ranks):
        raise NotOursError("the ranks are not positive numbers")
    cores = train_cores(array, list(map(int, ranks)), normals_for(options["svd"], options["random_state"]))
    if options["verbose"] is True:
        for mode, core in enumerate(cores):
            print(f"TT factor {mode} computed with shape {as_tensors(core).shape}")
    return TTTensor(as_tensors(cores))
