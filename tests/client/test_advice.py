"""On the command line, advice names flags."""

import pytest

from app.cli.advice import in_flags


@pytest.mark.parametrize(
    ("advice", "for_the_command"),
    [
        ('To model them, set options.dates to "model".', "To model them, pass --dates model."),
        ('Set spn.missing to "modelled" to learn.', "Pass --missing modelled to learn."),
        ("Set options.day_first to true or false", "Pass --day-first or --month-first"),
        ("If so, list it in options.missing", "If so, list it in --read missing=..."),
        ("Set options.skip_rows to 3 to read that one.", "Pass --read skip_rows=3 to read that one."),
        ("Raise training.sweeps, or resume the job.", "Raise --sweeps."),
        ("Column 'day': declare the column datetime", "Column 'day': pass --type day=datetime"),
        ("Column 'a b': Declare its type to model it", "Column 'a b': Pass --type COLUMN=TYPE to model it"),
        ("Column 'options.dates' has 'spn.missing'.", "Column 'options.dates' has 'spn.missing'."),
    ],
)  # fmt: skip
def test_fields_become_flags(advice, for_the_command):
    assert in_flags(advice) == for_the_command
