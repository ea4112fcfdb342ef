"""The figures of classes and of values, by hand and against scikit-learn."""

import numpy as np
import pytest
from sklearn import metrics

from spikeloom.data.scoring import ClassQuality, ValueQuality, accuracy


def test_a_class_that_is_never_found_halves_the_balanced_accuracy():
    found = ClassQuality.of(np.zeros(20, int), np.array([0] * 19 + [1]), 3)
    assert (found.accuracy, found.balanced_accuracy) == (0.95, 0.5)
    assert (found.support, found.recall) == ([19, 1, 0], [1, 0, None])
    assert (found.precision, found.f1) == ([0.95, None, None], [38 / 39, 0, None])


@pytest.mark.parametrize("classes", [2, 5])
def test_the_figures_of_classes_are_scikit_learns(classes):
    rng = np.random.default_rng(classes)
    labels = rng.integers(-1, classes, 500)
    scores = rng.integers(4, size=(500, classes)) + (labels[:, None] == np.arange(classes))
    found = ClassQuality.of(scores.argmax(1), labels, classes, scores)
    scores, labels = scores[labels >= 0], labels[labels >= 0]
    theirs = metrics.precision_recall_fscore_support(labels, scores.argmax(1))
    assert np.allclose([found.precision, found.recall, found.f1, found.support], theirs)
    assert found.balanced_accuracy == pytest.approx(
        metrics.balanced_accuracy_score(labels, scores.argmax(1))
    )
    margins = scores[:, 1] - scores[:, 0]
    assert found.auc == (
        pytest.approx(metrics.roc_auc_score(labels, margins)) if classes == 2 else None
    )


def test_the_figures_of_values_are_scikit_learns():
    rng = np.random.default_rng(0)
    labels = rng.normal(size=(200, 2)) * [1, 500] + [1e6, 0]
    values = labels + rng.normal(size=(200, 2)) * [0.5, 100]
    labels[150:] = np.nan
    found, pair = ValueQuality.of(values, labels), (labels[:150], values[:150])
    assert found.means["r2"] == pytest.approx(metrics.r2_score(*pair))
    assert found.rmse == pytest.approx(
        metrics.root_mean_squared_error(*pair, multioutput="raw_values")
    )
    assert found.nrmse == pytest.approx(found.rmse / labels[:150].std(0))


def test_labels_that_never_vary_have_an_error_but_no_r2():
    found = ValueQuality.of(np.full((7, 1), 0.6), np.full((7, 1), 0.1))
    assert found.means == {"r2": None, "rmse": pytest.approx(0.5), "nrmse": None}


def test_only_a_samples_own_labelled_steps_count():
    answers, labels = np.array([[0, 1, 1], [1, 0, 0]]), np.array([[0, -1, 0], [1, 1, 1]])
    assert accuracy(answers, labels, np.array([3, 1])) == 2 / 3
