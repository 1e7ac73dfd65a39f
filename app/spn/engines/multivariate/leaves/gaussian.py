"""A leaf over several numbers: a Gaussian with a full covariance, under a normal-inverse-Wishart prior.

The prior's mean is worth `kappa` rows. Its scale matrix is `strength` times the covariance that it expects, so its
degrees of freedom are strength + d + 1. A wide table has several independent blocks of coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from app.spn.numerics.jit import Floats, Indices, inline
from app.spn.numerics.lanes import LANES, every, load, store, total
from app.spn.numerics.randomness import RandomState, gamma, normal_within
from app.spn.numerics.references import by_reference
from app.spn.numerics.special import log, log_gamma_step

# A cell narrower than this many conditional standard deviations keeps the place in it that it was first given.
_WORTH_MOVING = 0.55


@by_reference
class Blocks(NamedTuple):
    """Zeros pad each block of a vector, and each row of its matrix, to whole rows of lanes, which the offsets count."""

    width: Indices
    first: Indices  # in a vector
    first_in_matrix: Indices

    @staticmethod
    def of(widths: np.ndarray) -> "Blocks":
        parts = -(-widths // LANES)
        return Blocks(widths.astype(np.intp), *(np.cumsum([0, *own], dtype=np.intp) for own in (parts, parts * widths)))

    @property
    def places(self) -> Indices:
        """The place of each coordinate in a padded vector."""
        return np.repeat(LANES * self.first[:-1] - np.cumsum(self.width) + self.width, self.width) + np.arange(
            self.width.sum()
        )

    def vectors(self, padded: Floats) -> list[Floats]:
        """Views of each block, for an array whose first axis counts leaves."""
        return [padded[:, LANES * first :][:, :width] for first, width in zip(self.first, self.width, strict=False)]

    def matrices(self, padded: Floats) -> list[Floats]:
        parts = np.split(padded, LANES * self.first_in_matrix[1:], axis=1)
        return [part.reshape(len(part), width, -1)[..., :width] for part, width in zip(parts, self.width, strict=False)]


@inline
def _add_outer(blocks: Blocks, block: int, weight: float, vector: Floats, matrix: Floats) -> None:
    """Adds weight * vector vector' to one block of the matrix."""
    first, parts = blocks.first[block], blocks.first[block + 1] - blocks.first[block]
    for part in range(parts):
        own, row = weight * load(vector, first + part), blocks.first_in_matrix[block] + part
        for i in range(blocks.width[block]):
            store(matrix, row + i * parts, load(matrix, row + i * parts) + vector[LANES * first + i] * own)


@inline
def add_row(blocks: Blocks, z: Floats, sums: Floats, squares: Floats) -> None:
    """Adds z to `sums`, and each block's z z' to `squares`."""
    for part in range(blocks.first[-1]):
        store(sums, part, load(sums, part) + load(z, part))
    for block in range(len(blocks.width)):
        _add_outer(blocks, block, 1.0, z, squares)


@inline
def update(
    blocks: Blocks, kappa: float, count: float, sums: Floats, squares: Floats, mean: Floats, scale: Floats
) -> None:
    """The conjugate update: `mean` and `scale` go from the prior's to the posterior's, given `count` rows."""
    for row in range(blocks.first_in_matrix[-1]):
        store(scale, row, load(scale, row) + load(squares, row))
    for block in range(len(blocks.width)):
        _add_outer(blocks, block, kappa, mean, scale)
        for part in range(blocks.first[block], blocks.first[block + 1]):
            store(mean, part, (load(sums, part) + kappa * load(mean, part)) / (kappa + count))
        _add_outer(blocks, block, -(kappa + count), mean, scale)


@inline
def diagonal_place(blocks: Blocks, block: int, i: int) -> int:
    return int(LANES * (blocks.first_in_matrix[block] + i * (blocks.first[block + 1] - blocks.first[block])) + i)


@inline
def rescale_marginal(blocks: Blocks, block: int, i: int, variance: float, matrix: Floats, scratch: Floats) -> None:
    """Gives one coordinate this variance, and keeps the others' distribution given it (Pearson and Aitken)."""
    first, parts = blocks.first[block], blocks.first[block + 1] - blocks.first[block]
    for part in range(parts):
        store(scratch, first + part, load(matrix, blocks.first_in_matrix[block] + i * parts + part))
    old = scratch[LANES * first + i]
    _add_outer(blocks, block, (variance - old) / old**2, scratch, matrix)


@inline
def invert(blocks: Blocks, matrices: Floats) -> float:
    """Inverts each block in place by Gauss-Jordan elimination, and returns the log determinant that they had."""
    log_determinant = 0.0
    for block in range(len(blocks.width)):
        first, parts = blocks.first_in_matrix[block], blocks.first[block + 1] - blocks.first[block]
        for pivot in range(blocks.width[block]):
            top, corner = first + pivot * parts, diagonal_place(blocks, block, pivot)
            size = max(matrices[corner], 1e-14)
            log_determinant += log(size)
            matrices[corner] = 1.0 + size  # so that the pivot's column needs no step of its own
            for part in range(parts):
                store(matrices, top + part, load(matrices, top + part) * (1.0 / size))
            for row in range(first, blocks.first_in_matrix[block + 1], parts):
                share = matrices[LANES * row + pivot]
                for part in range(parts if row != top else 0):
                    store(matrices, row + part, load(matrices, row + part) - share * load(matrices, top + part))
            matrices[corner] = 1.0 / size
    return log_determinant


@inline
def mahalanobis(blocks: Blocks, block: int, z: Floats, mean: Floats, inverse: Floats, gradient: Floats) -> float:
    """The squared Mahalanobis distance r' inverse r of one block, with r = z - mean; `gradient` gets inverse r."""
    first, parts, found = blocks.first[block], blocks.first[block + 1] - blocks.first[block], every(0.0)
    for part in range(parts):
        own, row = every(0.0), blocks.first_in_matrix[block] + part
        for i in range(blocks.width[block]):
            place = np.uint64(LANES * first + i)
            own += (z[place] - mean[place]) * load(inverse, row + i * parts)
        store(gradient, first + part, own)
        found += own * (load(z, first + part) - load(mean, first + part))
    return max(total(found), 0.0)


@inline
def log_constant(blocks: Blocks, kappa: float, strength: float) -> float:
    """The Student-t's log normaliser without its determinant; `kappa` and `strength` are the posterior's."""
    found = 0.0
    for width in blocks.width:
        found += log_gamma_step(0.5 * strength + 1, 0.5 * width) - 0.5 * width * log(math.pi * (kappa + 1) / kappa)
    return found


@inline
def log_predictive(
    blocks: Blocks, kappa: float, strength: float, z: Floats, mean: Floats, inverse: Floats, gradient: Floats
) -> float:
    """Equation 12: a Student-t of strength + 2 degrees of freedom, less its constant and half the scale's log det."""
    found = 0.0
    for block in range(len(blocks.width)):
        far = mahalanobis(blocks, block, z, mean, inverse, gradient)
        found -= 0.5 * (strength + blocks.width[block] + 2) * log(1.0 + far * (kappa / (kappa + 1)))
    return found


@inline
def rank_one_update(
    blocks: Blocks, kappa: float, sign: float, z: Floats, mean: Floats, inverse: Floats, gradient: Floats
) -> float:
    """Add a row (sign 1) or take one out (-1) in O(d^2), by Sherman and Morrison. Returns the log det's change."""
    weight, found = sign * kappa / (kappa + sign), 0.0
    for block in range(len(blocks.width)):
        growth = max(1.0 + weight * mahalanobis(blocks, block, z, mean, inverse, gradient), 1e-9)
        _add_outer(blocks, block, -weight / growth, gradient, inverse)
        found += log(growth)
    for part in range(blocks.first[-1]):
        store(mean, part, load(mean, part) + (load(z, part) - load(mean, part)) * (sign / (kappa + sign)))
    return found


@inline
def redraw_latent(
    blocks: Blocks,
    kappa: float,
    strength: float,
    cell: tuple[Floats, Floats, Floats],
    mean: Floats,
    inverse: Floats,
    gradient: Floats,
    random: RandomState,
) -> None:
    """A Gibbs move of each coordinate within its cell (low, high, z), under the leaf's predictive.

    The Student-t is a Gaussian whose precision has a gamma factor, so that is drawn first.
    With `strength` zero, `inverse` is the precision of a plain Gaussian.
    """
    low, high, z = cell
    for block in range(len(blocks.width)):
        first, parts, sharpness = blocks.first[block], blocks.first[block + 1] - blocks.first[block], 0.0
        for i in range(blocks.width[block]):
            place, own = LANES * first + i, inverse[diagonal_place(blocks, block, i)]
            if (high[place] - low[place]) ** 2 * own * max(strength, 1.0) <= _WORTH_MOVING**2:
                continue
            if sharpness == 0.0:
                far, sharpness = mahalanobis(blocks, block, z, mean, inverse, gradient), 1.0
                if strength > 0.0:
                    sharpness = 2 * gamma(0.5 * (strength + blocks.width[block] + 2), random) / (1 + 1 / kappa + far)
            centre, sharp = z[place] - gradient[place] / own, math.sqrt(own * sharpness)
            drawn = normal_within((low[place] - centre) * sharp, (high[place] - centre) * sharp, random)
            moved, row = centre + drawn / sharp - z[place], blocks.first_in_matrix[block] + i * parts
            z[place] += moved
            for part in range(parts):
                store(gradient, first + part, load(gradient, first + part) + moved * load(inverse, row + part))


def draw(
    kappa: Floats, strength: Floats, mean: Floats, scale: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Algorithm 2 for one block of many leaves: means and covariances, by Bartlett's decomposition."""
    count, width = mean.shape
    bartlett = np.tril(rng.standard_normal((count, width, width)), -1)
    bartlett[:, range(width), range(width)] = np.sqrt(rng.chisquare(strength[:, None] + width + 1 - np.arange(width)))
    factor = np.linalg.cholesky(scale) @ np.linalg.inv(bartlett).transpose(0, 2, 1)
    shift = (factor @ rng.standard_normal((count, width, 1)))[..., 0] / np.sqrt(kappa)[:, None]
    return mean + shift, factor @ factor.transpose(0, 2, 1)
