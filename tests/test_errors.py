"""The shared checks of arguments, and the warnings."""

import numpy as np
import pytest

from mtc_fast import errors


@pytest.mark.parametrize(
    ("check", "arguments", "message"),
    [
        *[(errors.whole_number, ("n", bad, 1), "n must be a whole number of at least 1") for bad in (0, True, 2.0)],
        *[(errors.nonnegative, ("x", bad), "finite number of at least 0") for bad in (-0.1, np.inf, np.nan, "1")],
        *[(errors.flag, ("f", bad), "f must be True or False") for bad in (2, 1.0, "yes", None)],
        *[(errors.thread_count, (bad,), "-1 for every core") for bad in (0, True, 1.5)],
        (errors.one_of, ("k", ["a"], {"a": 1, "b": 2}), "k must be one of 'a', 'b', not"),
        (errors.instance, ("fit", 1, str, "Mend it."), "fit takes str, not int. Mend it."),
        (errors.generator, (-1,), "random_state must be a whole number of at least 0"),
        (errors.checked_progress, (True,), "progress must be a function"),
    ],
)
def test_refusals(check, arguments, message):
    with pytest.raises(errors.InputError, match=message):
        check(*arguments)


def test_values_on_the_bounds_are_taken():
    assert errors.whole_number("n", np.int8(1), 1) == 1
    assert errors.nonnegative("x", 0) == 0
    assert errors.flag("f", np.True_) is True
    assert errors.flag("f", 0) is False
    assert errors.thread_count(-2) == -2


@pytest.mark.parametrize(("n", "rest"), [(5, ""), (6, " and 1 more"), (1005, " and 1,000 more")])
def test_a_listing_counts_what_it_leaves_out(n, rest):
    assert errors.listing(list(map(str, range(n)))) == "0, 1, 2, 3, 4" + rest


def test_a_random_state_seeds_a_generator_and_moves_on():
    state = np.random.RandomState(1)
    first, second = (errors.generator(state).random() for _ in range(2))
    assert errors.generator(np.random.RandomState(1)).random() == first != second


def test_held_warnings_keep_their_class_and_later_ones_are_issued():
    with errors.held_warnings() as outer:
        with errors.held_warnings() as inner:
            errors.warn("a", errors.ConvergenceWarning)
        errors.warn("b")
    assert list(map(repr, inner + outer)) == ["ConvergenceWarning('a')", "DataWarning('b')"]
    with pytest.warns(errors.DataWarning, match="c") as caught:
        errors.warn("c")
    assert caught[0].filename == __file__
