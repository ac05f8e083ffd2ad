"""An estimator's arguments, by scikit-learn's conventions and without depending on it."""

import inspect
from typing import Any, Self

from mtc_fast.errors import InputError


class Parameters:
    """A mixin for a class that stores each argument, unchecked and unchanged, under its own name."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the estimator's arguments by name.

        Parameters
        ----------
        deep : bool
            Accepted for scikit-learn's sake. It has no effect, since no argument is itself an estimator.

        Returns
        -------
        params : dict
            The value of each argument of the constructor.

        Examples
        --------
        >>> from mtc_fast import Naive
        >>> Naive(history=50).get_params()
        {'history': 50}
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Replace some arguments. They are checked at the next ``fit``, which is when all take effect.

        Parameters
        ----------
        **params : dict
            New values by name.

        Returns
        -------
        self : estimator
            The same estimator.

        Raises
        ------
        InputError
            If a name is not one of the estimator's arguments.

        Examples
        --------
        >>> from mtc_fast import ChainLadder
        >>> ChainLadder().set_params(pooled=True)
        ChainLadder(pooled=True)
        """
        known = self.get_params()
        if unknown := sorted(params.keys() - known.keys()):
            raise InputError(f"{type(self).__name__} has no argument {unknown[0]!r}. It has {', '.join(known)}.")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        shown = {
            name: repr(value) if isinstance(value, str | int | float | None) else "..."
            for name, value in self.get_params().items()
        }
        changed = [f"{name}={text}" for name, text in shown.items() if text != repr(defaults[name].default)]
        return f"{type(self).__name__}({', '.join(changed)})"
