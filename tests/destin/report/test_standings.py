import numpy as np
import pytest

from destin.report.standings import Standing, conclusion


def standing(readout, diagonal_errors, shrinkage_errors):
    """Of 1,000 images. Shrinkage takes 3 seconds, and diagonal 2."""
    found = Standing(readout)
    for name, errors, seconds in (
        ("diagonal", diagonal_errors, 2),
        ("shrinkage", shrinkage_errors, 3),
    ):
        run = {"covariance": name, "errors": errors, "seconds": seconds}
        found.add(run, np.arange(1000) >= errors)
    return found


def test_the_conclusion_names_where_the_cost_is_earned_and_the_best_of_all():
    assert conclusion([standing("ridge", 10, 11), standing("qda", 50, 20)]) == (
        "On this data the full covariance earns its cost with the qda read-out (60% fewer errors, "
        "in 1.5 times the time), but not with the ridge read-out (no significant difference, in "
        "1.5 times the time). The highest accuracy, 99.00%, comes from diagonal nodes with ridge."
    )


@pytest.mark.parametrize(
    ("first", "second", "said", "unsaid"),
    [
        ((40, 20), (50, 0), ["(50% fewer", "and with the b read-out (100% fewer"], "not"),
        ((10, 8), (20, 50), ["does not earn", "or with the b read-out (150% more errors"], "fewer"),
        ((0, 30), (0, 30), ["errors against none", "a and diagonal nodes with b"], "earns"),
        ((5, 5), (5, 5), ["does not earn", "99.50%, comes from all of them"], "errors"),
    ],
)
def test_wins_ties_and_losses_are_told_apart(first, second, said, unsaid):
    text = conclusion([standing("a", *first), standing("b", *second)])
    assert all(words in text for words in said), text
    assert unsaid not in text
