"""The scikit-learn estimators."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils import estimator_checks

import spn_service
from app.example import example_csv
from spn_service.sklearn import SPNDensity, SPNImputer, SPNOutlierDetector
from tests.library.settings import FITTING, TRAINING

FRUIT = pd.read_csv(io.StringIO(example_csv(200)))
ESTIMATORS = [
    kind(training={"chains": 1, "sweeps": 2, "draws": 1}) for kind in (SPNDensity, SPNImputer, SPNOutlierDetector)
]


@estimator_checks.parametrize_with_checks(ESTIMATORS)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def test_scikit_learns_check_of_column_names(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_scikit_learns_checks_of_frames_as_output(check):
    check("SPNImputer", ESTIMATORS[1])


def test_the_density_is_that_of_fit_with_the_same_seed():
    density = SPNDensity(training={"chains": 2, "sweeps": 4, "draws": 2}, random_state=TRAINING["seed"]).fit(FRUIT)
    expected = spn_service.fit(FRUIT, **FITTING).marginal(FRUIT).to_numpy()
    np.testing.assert_array_equal(density.score_samples(FRUIT), expected)
    assert density.score(FRUIT) == expected.mean()


@pytest.mark.parametrize("kind", [pd.DataFrame.copy, pd.DataFrame.to_numpy, lambda f: pl.DataFrame(f.to_dict("list"))])
def test_samples_have_every_column_of_the_table(kind):
    table = kind(FRUIT.dropna().reset_index(drop=True).reset_index())
    density = SPNDensity(training=TRAINING).fit(table)
    drawn = density.sample(5, random_state=1)
    assert (type(drawn), drawn.shape, len(density.model_.columns)) == (type(table), (5, 7), 6)
    assert np.isfinite(density.score_samples(drawn)).all()
    np.testing.assert_array_equal(density.score_samples(drawn), density.score_samples(density.sample(5, 1)))


def test_a_search_finds_that_more_rows_give_a_better_density():
    grid = {"training": [TRAINING | {"max_rows": rows} for rows in (10, 100)]}
    search = GridSearchCV(SPNDensity(), grid, cv=2).fit(FRUIT[["weight_g", "diameter_mm"]])
    assert search.best_params_["training"]["max_rows"] == 100


def test_the_imputer_leads_a_pipeline_of_labels_and_numbers():
    features = FRUIT.drop(columns="weight_g").mask(np.random.default_rng(0).random((200, 5)) < 0.1)
    encoder = make_column_transformer((OneHotEncoder(), ["variety", "grade"]), remainder="passthrough")
    pipeline = make_pipeline(SPNImputer(training=TRAINING), encoder, LinearRegression())
    assert pipeline.fit(features[:150], FRUIT.weight_g[:150]).score(features[150:], FRUIT.weight_g[150:]) > 0.85
    filled = pipeline[0].transform(features[150:])
    assert filled.notna().all(axis=None)
    assert filled.where(features[150:].notna()).equals(features[150:])


def test_the_detector_marks_a_slip_and_its_share_of_the_training_rows():
    detector = SPNOutlierDetector(contamination=0.1, training=TRAINING)
    assert (detector.fit_predict(FRUIT) == -1).sum() == 20
    usual = FRUIT.iloc[[detector.score_samples(FRUIT).argmax()]]
    rows = pd.concat([usual, usual.assign(weight_g=usual.weight_g * 10), usual.assign(variety="pear")])
    assert detector.predict(rows).tolist() == [1, -1, -1]
    assert np.isfinite(detector.decision_function(rows)).all()


@pytest.mark.parametrize("estimator", [SPNImputer(method="mean"), SPNOutlierDetector(contamination=0.9)])
def test_a_wrong_argument_is_named(estimator):
    with pytest.raises(ValueError, match=r"`method`|`contamination`"):
        estimator.fit(FRUIT)
