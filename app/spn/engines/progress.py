"""A chain's plan, and how far it has come."""

from dataclasses import dataclass, field

from app.core.specs import TrainingSpec


@dataclass
class Progress:
    """Where a chain stands and what it has recorded. Plain data, so it is stored as JSON."""

    sweeps: int
    burn_in: int
    draws: int
    sweep: int = 0  # finished
    row: int = 0  # the next of the sweep under way
    log_likelihood: float = 0.0  # so far in that sweep
    sampler_seconds: float = 0.0
    seconds: float = 0.0
    trace: list[tuple[int, float, float, float | None]] = field(default_factory=list)  # sweep, seconds, fit, held out

    def draws_due(self) -> int:
        """How many draws are kept by now, spread evenly over the sweeps after the burn-in."""
        return max(self.sweep - self.burn_in, 0) * self.draws // (self.sweeps - self.burn_in)


def draws_of_chain(training: TrainingSpec, index: int) -> int:
    assert training.draws is not None and training.chains is not None
    return training.draws // training.chains + (index < training.draws % training.chains)


def planned_progress(training: TrainingSpec, index: int) -> Progress:
    assert training.sweeps is not None and training.burn_in is not None
    return Progress(training.sweeps, training.burn_in, draws_of_chain(training, index))
