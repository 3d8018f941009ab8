import numpy as np

from model.evaluation.folds import fold_of, is_reserved

IDS = [f"p{number:06d}" for number in range(1, 20_001)]


def test_folds_are_even_and_independent_of_being_reserved():
    folds, reserved = np.array([[fold_of(i), is_reserved(i)] for i in IDS]).T
    np.testing.assert_allclose(np.bincount(folds) / len(IDS), 0.2, atol=0.01)
    np.testing.assert_allclose(np.bincount(folds, reserved) / np.bincount(folds), 0.08, atol=0.015)


def test_the_split_behind_the_published_figures_never_moves():
    assert [fold_of(i) for i in IDS[:8]] == [0, 0, 3, 3, 4, 1, 1, 1]
    assert [i for i in IDS[:30] if is_reserved(i)] == ["p000025", "p000030"]
