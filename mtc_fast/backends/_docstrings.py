"""Docstrings for the stand-ins. They share most arguments, so each is described once."""

import inspect
from collections.abc import Callable
from typing import Any

_ARGUMENTS = {
    "tensor": "array, sparse array or PreparedTensor : Of order 2 or more. Sparse input is never made dense.",
    "input_tensor": "pyttb.tensor or pyttb.sptensor : Or the result of `wrap`.",
    "rank": "int : The number of components.",
    "n_iter_max maxiters": "int : The most sweeps over the factors.",
    "init": "str or CP model : How to start, by name, or the model to start from.",
    "svd": "str : The kind of SVD for the start.",
    "tol stoptol": "float : Stop once a sweep changes the model's measure of fit by less than this.",
    "cvg_criterion": 'str : "abs_rec_error" stops on a small change in the error, and "rec_error" on a small fall.',
    "normalize_factors": "bool : Scale each column to unit norm, and keep the sizes in the weights.",
    "orthogonalise": "bool or int : Make the factors orthogonal in the first sweeps.",
    "random_state": "int, RandomState or None : The seed of the start.",
    "verbose printitn printinneritn": "int : Print the progress. In pyttb it is the iterations between two lines.",
    "return_errors": "bool : Also give the relative error after each sweep.",
    "sparsity": "float or int : The share or the number of cells in a sparse component beside the CP model.",
    "sparsity_coefficients": "list of float : An L1 penalty for each mode.",
    "l2_reg": "float : A ridge penalty on the factors.",
    "mask": "array : 1 for an observed cell and 0 for a missing one, or a weight between them.",
    "svd_mask_repeats": "int : How often the start imputes the missing cells.",
    "fixed_modes": "list of int : The modes whose factors stay as they start.",
    "nn_modes": 'list of int or "all" : The modes whose factors must be nonnegative.',
    "exact": "bool : Solve each factor to full precision, which is slow.",
    "linesearch": "bool : Try a longer step in the direction of the last sweep.",
    "callback": "callable : Called with the model and its error after each sweep. True stops the fit.",
    "dimorder optdims": "list of int : The order in which the modes are solved, and those that are solved at all.",
    "fixsigns": "bool : Make the largest entry of each column positive where pairs of signs allow it.",
    "algorithm": 'str : "mu" is the one that is fast. pyttb runs "pdnr" and "pqnr" itself.',
    "stoptime": "float : The most seconds.",
    "maxinneriters": "int : The most updates of one factor in a sweep.",
    "epsDivZero": "float : The least divisor.",
    "kappa kappatol": "float : An entry below the second that should grow is raised by the first.",
    "epsActive mu0 precompinds inexact lbfgsMem": 'optional : For "pdnr" and "pqnr", as in pyttb.',
}
TUCKER_ARGUMENTS = _ARGUMENTS | {
    "tensor": "array : Of order 2 or more.",
    "rank": "list of int : The size of the core along each mode that is decomposed.",
    "init": "str or Tucker model : How to start, by name, or the model or the factors to start from.",
    "modes": "list of int : The modes that are decomposed. The default is all.",
    "fixed_factors": "list of int : The modes whose factors stay as they are in ``init``.",
}


def docstring(
    summary: str, theirs: Callable[..., Any], returns: str, example: str, arguments: dict[str, str] = _ARGUMENTS
) -> str:
    """In NumPy's style, with the arguments of ``theirs``. ``returns`` and ``example`` are their sections' lines."""
    taken = inspect.signature(theirs).parameters
    lines = []
    for names, description in arguments.items():
        if own := [name for name in names.split() if name in taken]:
            lines.append(f"{', '.join(own)} : " + description.replace(" : ", "\n    "))
    sections = {"Parameters": "\n".join(lines), "Returns": returns, "Examples": example}
    return "\n\n".join([summary, *(f"{name}\n{'-' * len(name)}\n{text}" for name, text in sections.items() if text)])


def presented(ours: Any, theirs: Callable[..., Any], doc: str) -> Callable[..., Any]:
    """Ours with their name and signature. It stays in its own module, where pickle and the manual look for it."""
    ours.__name__ = ours.__qualname__ = theirs.__name__
    ours.__signature__ = inspect.signature(theirs)
    ours.__doc__ = doc
    return ours
