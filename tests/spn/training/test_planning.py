"""A deadline takes rows away only where the engine could not start on all of them in time."""

import pytest

from app.core.specs import JobSpec
from app.spn.engines.sizes import TableSummary
from app.spn.training.planning import plan_job
from tests.spn.oracle import reals


@pytest.mark.parametrize(("linked", "seconds", "rows"), [(True, 60, None), (True, 5, 15_000), (False, 60, 180_000)])
def test_the_rows_that_a_deadline_leaves_of_a_million(linked, seconds, rows):
    spec = JobSpec(spn={"linked": linked}, training={"max_seconds": seconds})
    assert plan_job(spec, TableSummary(reals(20), 1_000_000, [1.0] * 20)).spec.training.max_rows == rows
