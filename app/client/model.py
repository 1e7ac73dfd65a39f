"""A trained model."""

import polars as pl

from app.client.asking import TableAsker
from app.client.results import ArrayForm, Floats
from spn_client.asking import Given as Given
from spn_client.asking import Options as Options
from spn_client.forms.form import Form
from spn_client.frames import Rows
from spn_client.model import BaseModel, Questions
from spn_client.model import Keep as Keep
from spn_client.model import Names as Names


class TableQuestions(Questions[pl.DataFrame, Floats]):
    """Asks for tables where they are quicker than JSON."""

    _asker = TableAsker

    def _form(self, rows: Rows | None = None) -> Form:
        return ArrayForm()


class Model(TableQuestions, BaseModel[pl.DataFrame, Floats]):
    """Answers are Polars frames and NumPy arrays, whatever the rows were. Only `fill` gives back what it was given."""
