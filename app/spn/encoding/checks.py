"""What the checks of an imported model are made of."""

import numpy as np

from app.core.errors import Invalid


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Invalid("invalid_model", f"The file is no valid model: {problem}.")


def has_form(array: np.ndarray, dtype: type, shape: tuple[int, ...]) -> bool:
    return array.dtype == dtype and array.shape == shape


def rises_from_zero(offsets: np.ndarray, end: int) -> bool:
    return bool(offsets[0] == 0 and offsets[-1] == end and (np.diff(offsets.astype(np.int64)) >= 0).all())
