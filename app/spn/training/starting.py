"""The chain that a spec asks for."""

from app.spn.encoding.training_data import TrainingData
from app.spn.training.chain import Chain, ChainState
from app.spn.training.linked.chain import LinkedChain, LinkedState

AnyChain = Chain | LinkedChain
AnyState = ChainState | LinkedState


def start_chain(data: TrainingData, state: AnyState | None = None) -> AnyChain:
    if state is None:
        return LinkedChain(data) if data.spec.spn.linked else Chain(data)
    return LinkedChain(data, state) if isinstance(state, LinkedState) else Chain(data, state)
