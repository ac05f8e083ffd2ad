"""The docstrings of the replacement functions. They share most arguments, so each is described once."""

import inspect
from collections.abc import Callable
from typing import Any

# Each key lists the names that share an entry, and each value is "type : description".
_ARGUMENTS = {
    "tensor": "array, sparse array or PreparedTensor : Of order 2 or more. Only a mask can make sparse input dense.",
    "input_tensor": "pyttb.tensor or pyttb.sptensor : The tensor to decompose, which may be the result of `wrap`.",
    "tensor_slices": "array or list of array : Matrices with the same columns, and any numbers of rows.",
    "X": "array : Of order 2 or more.",
    "rank": "int : The number of components.",
    "n_iter_max maxiters": "int : The maximum number of sweeps over the factors.",
    "init": "str or CP model : The name of the initialisation, or the model to start from.",
    "svd": "str or callable : The SVD routine for the start.",
    "tol": "float : Stop once a sweep changes the relative error by less than this.",
    "stoptol": "float : Stop once the change in fit (``cp_als``) or the KKT violation (``cp_apr``) is below this.",
    "cvg_criterion": 'str : "abs_rec_error" stops on a small change in the error, and "rec_error" on a small fall.',
    "normalize_factors": "bool : Scale each column to unit norm, and keep the sizes in the weights.",
    "orthogonalise": "bool or int : Make the factors orthogonal in the first sweeps.",
    "random_state": "int, RandomState or None : The seed of the start.",
    "verbose": "bool or int : Print the progress.",
    "printitn": "int : Print the progress once in this many sweeps, or never for 0.",
    "printinneritn": "int : Print once in this many inner iterations. Any value but 0 leaves the call to pyttb.",
    "return_errors": "bool : Also return the relative error after each sweep.",
    "sparsity": "float or int : The share or the number of cells in a sparse component beside the CP model.",
    "sparsity_coefficients": "list of float : An L1 penalty for each mode.",
    "l2_reg": "float : A ridge penalty on the factors.",
    "mask": "array : 1 for an observed cell and 0 for a missing one, or a weight between them.",
    "svd_mask_repeats": "int : The number of times that the SVD start imputes the missing cells.",
    "fixed_modes": "list of int : The modes whose factors stay as they start.",
    "nn_modes": 'list of int or "all" : The modes whose factors must be nonnegative.',
    "exact": "bool : Solve each factor to full precision, which is slow.",
    "linesearch": "bool : Try a longer step in the direction of the last sweep.",
    "n_iter_parafac": "int : The number of CP sweeps after each update of the projections.",
    "reg_E": "float : The penalty on the absolute values of the sparse part.",
    "reg_J": "float : The penalty on the singular values of the low-rank part.",
    "mu_init mu_max": "float : The first and the largest penalty on a violation of the constraints.",
    "learning_rate": "float : The factor by which that penalty grows in each iteration.",
    "callback": "callable : Called with the model and its error after each sweep. True stops the fit.",
    "dimorder": "list of int : The order in which the modes are updated.",
    "optdims": "list of int : The modes that are updated. The others keep their starting factors.",
    "fixsigns": "bool : Make the largest entry of each column positive where pairs of signs allow it.",
    "algorithm": 'str : Only "mu", the multiplicative updates, is fast. pyttb runs "pdnr" and "pqnr" itself.',
    "stoptime": "float : The time limit in seconds, which is checked after each sweep.",
    "maxinneriters": "int : The maximum number of updates of one factor in a sweep.",
    "epsDivZero": "float : The floor on the model's value where it divides a count.",
    "kappa": "float : The offset that is added to a factor's entry which is stuck at zero.",
    "kappatol": "float : The size below which an entry can count as stuck at zero.",
    "epsActive mu0": 'float : Passed to pyttb, for "pdnr" and "pqnr".',
    "precompinds inexact": 'bool : Passed to pyttb, for "pdnr" and "pqnr".',
    "lbfgsMem": 'int : Passed to pyttb, for "pqnr".',
}
_TUCKER = {
    "tensor": "array : Of order 2 or more.",
    "rank": "list of int : The size of the core along each mode that is decomposed.",
    "init": "str or Tucker model : The name of the initialisation, or the model or the factors to start from.",
    "modes": "list of int : The modes that are decomposed. The default is all.",
    "fixed_factors": "list of int : The modes whose factors stay as they are in ``init``.",
}
# The entries that differ for some functions.
_OWN_ARGUMENTS = {
    "tucker": _TUCKER,
    "partial_tucker": _TUCKER,
    "tensor_train": {
        "input_tensor": "array : Of order 2 or more.",
        "rank": 'int, list of int, float or "same" : The largest ranks between the cores, or a share of the size.',
        "svd": "str or callable : The SVD routine. A function leaves the call to TensorLy.",
        "random_state": "int, RandomState or None : The seed of a randomised SVD.",
    },
    "parafac2": {
        "init": "str, CP model or PARAFAC2 model : The name of the initialisation, or the model to start from.",
        "svd": "str or callable : The SVD routine. A function leaves the call to TensorLy.",
        "nn_modes": 'list of int, "all" or None : The modes whose factors must be nonnegative.',
        "mask": "list of array : For each slice, 1 for an observed cell and 0 for a missing one.",
    },
    "robust_pca": {
        "n_iter_max": "int : The maximum number of iterations.",
        "tol": "float : Stop once no constraint is violated by a larger norm than this.",
        "return_errors": "bool : Also return the norm of the tensor minus both parts, after each iteration.",
    },
}


def docstring(summary: str, theirs: Callable[..., Any], returns: str, example: str, function: str = "") -> str:
    """Build a numpydoc docstring that describes the parameters of ``theirs``.

    ``returns`` and ``example`` are the texts of their sections, and an empty one is left out. For a class, ``function``
    names the function that it calls.
    """
    taken = inspect.signature(theirs).parameters
    lines = []
    for names, description in (_ARGUMENTS | _OWN_ARGUMENTS.get(function or theirs.__name__, {})).items():
        if own := [name for name in names.split() if name in taken]:
            lines.append(f"{', '.join(own)} : " + description.replace(" : ", "\n    "))
    sections = {"Parameters": "\n".join(lines), "Returns": returns, "Examples": example}
    return "\n\n".join([summary, *(f"{name}\n{'-' * len(name)}\n{text}" for name, text in sections.items() if text)])


def presented(ours: Any, theirs: Callable[..., Any], doc: str) -> Callable[..., Any]:
    """Give ``ours`` the name and signature of ``theirs``, and the docstring ``doc``.

    It keeps its own module, where pickle and the manual look for it.
    """
    ours.__name__ = ours.__qualname__ = theirs.__name__
    ours.__signature__ = inspect.signature(theirs)
    ours.__doc__ = doc
    return ours
