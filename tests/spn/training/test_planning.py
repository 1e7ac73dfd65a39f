"""What a deadline and the effort do to a job's defaults."""

import pytest

from app.core.specs import JobSpec
from app.spn.engines.sizes import TableSummary
from app.spn.training.planning import plan_job
from tests.spn.oracle import reals


@pytest.mark.parametrize(("linked", "seconds", "rows"), [(True, 60, None), (True, 5, 15_000), (False, 60, 180_000)])
def test_the_rows_that_a_deadline_leaves_of_a_million(linked, seconds, rows):
    spec = JobSpec(spn={"linked": linked}, training={"max_seconds": seconds})
    assert plan_job(spec, TableSummary(reals(20), 1_000_000, [1.0] * 20)).spec.training.max_rows == rows


@pytest.mark.parametrize("linked", [True, False])
def test_effort_sets_the_defaults_and_explicit_fields_win(linked):
    def planned(effort, **training):
        spec = JobSpec(spn={"linked": linked}, training={"effort": effort, **training})
        return plan_job(spec, TableSummary(reals(10), 5000, [1.0] * 10))

    low, normal, high = map(planned, ("low", "normal", "high"))
    assert low.spec.training.draws < normal.spec.training.draws < high.spec.training.draws
    assert low.memory_bytes < normal.memory_bytes < high.memory_bytes
    assert [planned(effort, draws=5).spec.training.draws for effort in ("low", "high")] == [5, 5]
