"""The model as scikit-learn estimators: a density, an imputer and an outlier detector.

They take arrays and pandas or Polars frames, with labels and gaps as they are. Nothing needs encoding or scaling.
"""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import polars as pl

from app.client.results import Floats
from app.library.arrays import AnyArray
from app.library.fitting import fit
from spn_client.asking import Options
from spn_client.frames import is_pandas, is_polars
from spn_client.model import FillMethod

try:
    from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, OutlierMixin, TransformerMixin
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("spn_service.sklearn needs scikit-learn 1.6 or later: install spn-service[sklearn].") from error

__all__ = ["SPNDensity", "SPNImputer", "SPNOutlierDetector"]

RandomState = int | np.random.RandomState | None


def _seed(random_state: RandomState) -> int:
    """An integer is the seed itself, so that it means what it does to the service."""
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


class _SPNEstimator(BaseEstimator):  # type: ignore[misc]
    """The arguments of `spn_service.fit`, and the checks of input."""

    def __init__(
        self,
        *,
        columns: Options = None,
        options: Options = None,
        spn: Options = None,
        training: Options = None,
        tuning: Options = None,
        random_state: RandomState = 0,
    ) -> None:
        self.columns, self.options, self.spn, self.training, self.tuning = columns, options, spn, training, tuning
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _fit(self, X: Any) -> None:
        rows = self._checked(X, reset=True)
        training = {"seed": _seed(self.random_state), **(self.training or {})}
        self.model_ = fit(
            rows,
            columns=self.columns,
            options=self.options,
            spn=self.spn,
            training=training,
            tuning=self.tuning,
            progress=False,
        )

    def _checked(self, X: Any, reset: bool) -> Any:
        """A frame stays one, since as an array its columns would lose their types."""
        if is_pandas(X) or is_polars(X):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        if isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":  # which would make text of numbers too
            X = np.array(X, dtype=object)
        return validate_data(self, X, reset=reset, dtype=None, ensure_all_finite="allow-nan")

    def _rows(self, X: Any) -> Any:
        """The rows of a question. Their columns go by position, as everywhere in scikit-learn."""
        check_is_fitted(self)
        rows, names = self._checked(X, reset=False), self.model_.column_names
        if is_pandas(rows):
            return rows.set_axis(names, axis="columns")
        return pl.DataFrame(list(map(pl.Series.alias, rows, names))) if is_polars(rows) else rows

    def _modelled(self, rows: Any) -> Any:
        """Without the other columns, of which every call would warn."""
        places = [at for at, name in enumerate(self.model_.column_names) if name in self.model_.columns]
        return rows.iloc[:, places] if is_pandas(rows) else rows[:, places]


class SPNDensity(DensityMixin, _SPNEstimator):  # type: ignore[misc]
    """The joint distribution of the columns.

    `columns`, `options`, `spn`, `training` and `tuning` are those of `spn_service.fit`. `random_state` gives the seed,
    unless `training` has one. After `fit`, `model_` is the `spn_service.Model`, which answers every other question.
    """

    def fit(self, X: Any, y: object = None) -> Self:
        """Learns the distribution of the rows. `y` is not used."""
        self._fit(X)
        self._pandas_columns = X.columns if is_pandas(X) else None
        return self

    def score_samples(self, X: Any) -> Floats:
        """The log density of each row's known cells; minus infinity for an impossible row."""
        rows = self._rows(X)
        return np.array(self.model_.marginal(self._modelled(rows)), dtype=np.float64)

    def score(self, X: Any, y: object = None) -> float:
        """The mean log density of the rows."""
        return float(self.score_samples(X).mean())

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> Any:
        """Rows drawn from the model, of the kind that was fitted. A column that is not modelled is empty."""
        check_is_fitted(self)
        drawn, names = self.model_.sample(n_samples, seed=_seed(random_state)), self.model_.column_names
        if is_pandas(drawn):
            return drawn.reindex(columns=self._pandas_columns)
        if is_polars(drawn):
            own = drawn.to_dict()
            return pl.DataFrame([own.get(name, pl.Series(name, [None] * n_samples)) for name in names])
        if len(names) == len(self.model_.columns):
            return drawn
        rows = np.full((n_samples, len(names)), np.nan, object if drawn.dtype == object else np.float64)
        rows[:, [names.index(name) for name in self.model_.columns]] = drawn
        return rows


class SPNImputer(OneToOneFeatureMixin, TransformerMixin, _SPNEstimator):  # type: ignore[misc]
    """Fills each gap from the rest of its row.

    `method` is "best", for a number's median and a category's likeliest label, or "draw", for one joint draw of a row's
    gaps. The other arguments, and `model_`, are those of `SPNDensity`.
    """

    def __init__(
        self,
        *,
        method: FillMethod = "best",
        columns: Options = None,
        options: Options = None,
        spn: Options = None,
        training: Options = None,
        tuning: Options = None,
        random_state: RandomState = 0,
    ) -> None:
        super().__init__(
            columns=columns, options=options, spn=spn, training=training, tuning=tuning, random_state=random_state
        )
        self.method = method

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: object = None) -> Self:
        """Learns the distribution of the rows, which may have gaps. `y` is not used."""
        if self.method not in ("best", "draw"):
            raise ValueError(f"`method` is 'best' or 'draw', not {self.method!r}.")
        self._fit(X)
        self._is_of_frame = is_pandas(X) or is_polars(X)
        return self

    def transform(self, X: Any) -> Any:
        """A copy of the rows with the modelled columns' gaps filled. A frame stays one, unless an array was fitted."""
        rows = self._rows(X)
        filled = self.model_.fill(
            rows, self.method, seed=_seed(self.random_state), options=self.options, not_applicable="fill"
        )
        if isinstance(filled, np.ndarray):
            return filled
        filled.columns = X.columns
        return filled if self._is_of_frame else filled.to_numpy()


class SPNOutlierDetector(OutlierMixin, _SPNEstimator):  # type: ignore[misc]
    """Marks the rows that the model finds oddest, by the `score` of `Model.anomalies`.

    `contamination` is the share of the training rows to mark, above 0 and up to 0.5. It sets the threshold `offset_`.
    The other arguments, and `model_`, are those of `SPNDensity`.
    """

    offset_: float

    def __init__(
        self,
        *,
        contamination: float = 0.05,
        columns: Options = None,
        options: Options = None,
        spn: Options = None,
        training: Options = None,
        tuning: Options = None,
        random_state: RandomState = 0,
    ) -> None:
        super().__init__(
            columns=columns, options=options, spn=spn, training=training, tuning=tuning, random_state=random_state
        )
        self.contamination = contamination

    def fit(self, X: Any, y: object = None) -> Self:
        """Learns the distribution of the rows, and the threshold. `y` is not used."""
        if not isinstance(self.contamination, Real) or not 0 < self.contamination <= 0.5:
            raise ValueError(f"`contamination` must be in (0, 0.5], not {self.contamination!r}.")
        self._fit(X)
        self.offset_ = float(np.quantile(self.score_samples(X), self.contamination))
        return self

    def score_samples(self, X: Any) -> Floats:
        """Each row's anomaly score, negated: the lower, the odder."""
        rows = self._rows(X)
        scores = np.array(self.model_.anomalies(self._modelled(rows))["score"], dtype=np.float64)
        return -np.minimum(scores, np.finfo(np.float32).max)  # scikit-learn's metrics refuse infinity

    def decision_function(self, X: Any) -> Floats:
        """`score_samples` less `offset_`, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> AnyArray:
        """-1 for an outlier, and 1 for any other row."""
        return np.where(self.decision_function(X) < 0, -1, 1)
