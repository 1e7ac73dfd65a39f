"""Checkpoints."""

import numpy as np
import pytest

from app.core.columns import Column, Table
from app.core.errors import Damaged
from app.spn.engines.univariate.draws import Draws
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.engines.univariate.training.methods import interface
from app.spn.training.preparation import prepare_table
from app.store.formats import pack_checkpoint, unpack_checkpoint
from tests.spn.oracle import data_of, plan

COLUMNS = (Column("x", "real", missing=15, min=0), Column("k", "integer", min=0))


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("structure", ["learned", "balanced"])
@pytest.mark.parametrize(
    "training",
    [{"moves": "root"}, {"moves": "all"}, {"sampler": "bottom_up"}, {"sampler": "collapsed_variational"}],
    ids=str,
)
def test_a_chain_restored_after_every_step_matches_an_unbroken_one(structure, training, plain, monkeypatch):
    monkeypatch.setattr(interface, "_STEP_CELLS", 90)  # so that steps end in the middle of sweeps
    monkeypatch.setattr(interface, "_STEP_NODE_ROWS", 1)
    rates = np.random.default_rng(0).gamma(2, 2, 100).round(1)
    values = np.column_stack([rates, np.random.default_rng(1).poisson(3 * rates)])
    values[::7, 0] = np.nan
    spec = plan(
        COLUMNS, values, spn={"structure": structure}, training={"sweeps": 7, "chains": 1, "draws": 3, **training}
    ).spec
    data = prepare_table(Table(COLUMNS, values), spec, plain).data(0)
    broken = UnivariateChain(data)
    while not broken.done:
        broken.step()
        stored = np.frombuffer(bytearray(b"".join(pack_checkpoint(broken.state()))), np.uint8)
        broken = UnivariateChain(data, unpack_checkpoint(stored))
    assert len(broken.kept) == 3
    np.testing.assert_equal(vars(Draws.joined(broken.kept)), vars(Draws.joined(UnivariateChain(data).run().kept)))


def test_a_checkpoint_of_other_rows_is_refused():
    values = np.random.default_rng(0).poisson(5, (30, 2))
    with pytest.raises(Damaged, match="other rows"):
        UnivariateChain(data_of(COLUMNS, values[:20]), UnivariateChain(data_of(COLUMNS, values)).state())
