"""Networks, their draws and their chains' states, as named arrays. Since format version 1."""

from app.core.columns import Column
from app.core.limits import Limits
from app.spn.encoding.checks import require
from app.spn.engines.arrays import Arrays, Group, Header
from app.spn.engines.base import Storage
from app.spn.engines.progress import Progress
from app.spn.engines.sizes import Size
from app.spn.engines.univariate.draws import Draws, TrainedNetwork
from app.spn.engines.univariate.network import Layout, compile_layout
from app.spn.engines.univariate.structure.priors import PriorModel
from app.spn.engines.univariate.training.chain import UnivariateState
from app.spn.engines.univariate.validation import check_draws, check_layout
from app.spn.leaves.records import Statistics

NETWORK = Group.of("column", "family", "is_sum", "first", "child", "first_cut", "cuts")
DRAWS = Group.of("weight", "location", "sharpness", "table")
STATISTICS = Group.of("edge", "leaf", "table")
PRIORS = Group.of(
    *("mean", "variance", "shares", "resolution", "learned", "given", "given_table"),
    *("alpha", "edge_group", "hyper", "edge_alpha"),
)


def _chain_arrays(chain: TrainedNetwork, prefix: str = "") -> Arrays:
    return NETWORK.write(f"{prefix}network", chain[0]) | DRAWS.write(f"{prefix}draws", chain[1])


def _chain_from(arrays: Arrays, prefix: str = "") -> TrainedNetwork:
    layout = Layout(**NETWORK.read(f"{prefix}network", arrays))
    return compile_layout(layout), Draws(**DRAWS.read(f"{prefix}draws", arrays))


class UnivariateStorage(Storage[TrainedNetwork, UnivariateState]):
    def write_state(self, state: UnivariateState) -> tuple[Header, Arrays]:
        arrays: Arrays = {"choices": state.choices, "random": state.random, "moves": state.moves}
        arrays |= NETWORK.write("network", state.net) | PRIORS.write("priors", state.priors)
        arrays |= STATISTICS.write("statistics", state.stats)
        if state.pending:
            arrays |= STATISTICS.write("pending", state.pending)
        if state.kept:
            arrays |= DRAWS.write("kept", Draws.joined(state.kept))
        return {}, arrays

    def read_state(self, header: Header, arrays: Arrays, progress: Progress) -> UnivariateState:
        return UnivariateState(
            net=compile_layout(Layout(**NETWORK.read("network", arrays))),
            priors=PriorModel(**PRIORS.read("priors", arrays)),
            choices=arrays["choices"],
            stats=Statistics(**STATISTICS.read("statistics", arrays)),
            random=arrays["random"],
            moves=arrays["moves"],
            kept=Draws(**DRAWS.read("kept", arrays)).split() if DRAWS.is_in("kept", arrays) else [],
            progress=progress,
            pending=Statistics(**STATISTICS.read("pending", arrays)) if STATISTICS.is_in("pending", arrays) else None,
        )

    def write_chain(self, chain: TrainedNetwork) -> tuple[Header, Arrays]:
        return {}, _chain_arrays(chain)

    def read_chain(self, header: Header, arrays: Arrays) -> TrainedNetwork:
        return _chain_from(arrays)

    def write_model(self, chains: list[TrainedNetwork]) -> tuple[Header, Arrays]:
        arrays: Arrays = {}
        for index, chain in enumerate(chains):
            arrays |= _chain_arrays(chain, f"{index}.")
        return {}, arrays

    def read_model(self, header: Header, arrays: Arrays) -> list[TrainedNetwork]:
        return [_chain_from(arrays, f"{index}.") for index in range(header["chains"])]

    def import_model(
        self, header: Header, arrays: Arrays, columns: tuple[Column, ...], limits: Limits
    ) -> list[TrainedNetwork]:
        names, count, chains = NETWORK.names("network") + DRAWS.names("draws"), header["chains"], []
        require(len(arrays) == count * len(names) and count <= 256, "it has too few arrays, or too many")
        for index in range(count):
            require(all(f"{index}.{name}" in arrays for name in names), f"chain {index} lacks an array")
            layout = Layout(**NETWORK.read(f"{index}.network", arrays))
            limits.check("max_nodes", layout.is_sum.size, "nodes in a chain's network")
            check_layout(layout, columns)
            chains.append(_chain_from(arrays, f"{index}."))
            check_draws(*chains[-1], columns)
        limits.check("max_draws", sum(len(draws) for _, draws in chains), "draws in the model")
        return chains

    def networks(self, chain: TrainedNetwork) -> list[tuple[Size, int, int]]:
        net, draws = chain
        nodes, sums, leaves = len(net.is_sum), int(net.is_sum.sum()), len(net.column)
        return [(Size(sums, nodes - sums - leaves, leaves, nodes, len(net.child), 0), len(draws), nodes * len(draws))]
