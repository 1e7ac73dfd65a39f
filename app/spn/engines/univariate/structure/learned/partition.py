"""The two decisions of structure learning: which columns can be cut apart, and which rows belong together."""

import math

import numpy as np

from app.spn.engines.univariate.structure.learned.features import Features, Singles
from app.spn.numerics.jit import Flags, Floats, Indices, kernel

CHANCE = 4.0  # nats over all rows: a link that weak may be luck
_ROWS_FOR_CURVES = 30
_ITERATIONS = 4  # more would make the chains' clusters alike, and their average worse
_SAMPLE_CELLS = 200_000


@kernel
def _gather(features: Features, rows: Indices, scope: Indices, out: Singles, owner: Indices, scaling: Floats) -> int:
    """Standardises the scope's features over `rows` into `out` (features, rows), and returns how many vary."""
    count, n = 0, len(rows)
    for place in range(len(scope)):
        for feature in range(features.first[scope[place]], features.first[scope[place] + 1]):
            line, origin, total, squares = out[count], features.value[rows[0], feature], 0.0, 0.0
            for index in range(n):
                line[index] = features.value[rows[index], feature] - origin
                total += line[index]
                squares += line[index] * line[index]
            spread = math.sqrt(max(squares / n - (total / n) ** 2, 0.0))
            if spread > 0.0:
                for index in range(n):
                    line[index] = (line[index] - total / n) / spread
                owner[count] = place
                scaling[0, count], scaling[1, count], scaling[2, count] = feature, origin + total / n, spread
                count += 1
    return count


@kernel
def _spanning_tree(strength: Floats, parent: Indices, link: Floats, order: Indices) -> None:
    """Prim's maximum spanning tree of `strength` (columns, columns), into `parent` and `link` (columns,).

    `order` lists the columns as they join, each parent before its children.
    """
    size = len(strength)
    for column in range(size):
        order[column], parent[column], link[column] = column, 0, strength[0, column]
    for joined in range(1, size):
        best = joined
        for place in range(joined, size):
            if link[order[place]] > link[order[best]]:
                best = place
        order[joined], order[best] = order[best], order[joined]
        for column in order[joined + 1 :]:
            if strength[order[joined], column] > link[column]:
                parent[column], link[column] = order[joined], strength[order[joined], column]


def _standardised(value: Singles, seen: Singles) -> Singles:
    """Over the cells that are seen; zero elsewhere."""
    counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    centred = (value - (value * seen).sum(axis=1, keepdims=True) / counts) * seen
    return np.asarray(centred / np.maximum(np.sqrt((centred * centred).sum(axis=1, keepdims=True) / counts), 1e-2))


class Sample:
    """A node's rows, or a random part of them if they are many, standardised on its scope."""

    def __init__(
        self, features: Features, rows: Indices, scope: Indices, rng: np.random.Generator, present: Flags | None = None
    ) -> None:
        """`present` marks the table's cells that are there, if any is not."""
        self._features, self._all_rows, self._scope = features, rows, scope
        width = int((features.first[scope + 1] - features.first[scope]).sum())
        most = max(1000, min(4000, _SAMPLE_CELLS // width))
        self._rows = rows if len(rows) <= most else np.sort(rng.choice(rows, most, replace=False))
        self.n_rows = len(self._rows)
        value = np.empty((width, len(self._rows)), np.float32)
        owner, scaling = np.empty(width, np.intp), np.empty((3, width))
        count = _gather(features, self._rows, scope, value, owner, scaling)
        self._value, self._owner, self._scaling = value[:count], owner[:count], scaling[:, :count]
        seen = None if present is None else present[np.ix_(self._rows, scope)].T.astype(np.float32)
        self._seen = None if seen is None or seen.all() else seen

    def dependence(self) -> Floats:
        """Roughly the mutual information of each pair of columns, less what chance alone would show.

        Where the table has gaps, a pair is judged by the rows in which both cells are present.
        """
        n, size = len(self._rows), len(self._scope)
        curved = self._features.ordered[self._scope][self._owner] & (n >= _ROWS_FOR_CURVES)
        value, owner, seen = self._value, self._owner, self._seen
        if seen is not None:
            value = _standardised(value, seen[owner])
        if curved.any():  # the part of a square that the score does not explain reveals bends and funnels
            score = value[curved]
            square = score * score - 1
            square -= (
                score * (square * score).sum(axis=1, keepdims=True) / (np.count_nonzero(score, axis=1)[:, None] + 1e-9)
            )
            square = _standardised(square, np.ones_like(square) if seen is None else seen[owner[curved]])
            value, owner = np.concatenate([value, square]), np.concatenate([owner, owner[curved]])
        both = np.full((size, size), n) if seen is None else np.maximum(seen @ seen.T, 1)
        counts = both[np.ix_(owner, owner)]
        correlation = ((value @ value.T).astype(float) / counts).clip(-1, 1)
        explained = correlation**2 - (1 - correlation**2) / np.maximum(counts - 2, 1)
        information = -0.5 * np.log1p(-np.minimum(explained, 0.999))
        pairs = np.bincount((owner[:, None] * size + owner).ravel(), information.ravel(), size * size)
        return np.asarray(pairs.reshape(size, size) - CHANCE * (1 / both - 1 / n), float)

    def clusters(self, count: int, dependence: Floats, rng: np.random.Generator) -> Indices:
        """k-means from a k-means++ start, as a label for each of the node's rows."""
        # Columns count by their strongest link, and by chance, so that chains cluster differently.
        pull = (dependence - np.diag(np.diag(dependence))).max(axis=1).clip(1e-3, 1) ** 0.15
        pull *= np.exp(0.6 * rng.standard_normal(len(pull)))
        if self._seen is not None:  # the sampler cannot undo clusters made from cells that are not there
            pull *= self._seen.mean(axis=1) + 1e-3
        weight = (pull[self._owner] / np.bincount(self._owner)[self._owner] ** 0.25).astype(np.float32)
        points = self._value * weight[:, None]
        centres = points[:, [rng.integers(points.shape[1])]]
        while centres.shape[1] < count:
            distance = ((points[:, :, None] - centres[:, None]) ** 2).sum(axis=0).min(axis=1).astype(float)
            reach = np.cumsum(distance)
            centres = np.hstack([centres, points[:, [np.searchsorted(reach, rng.random() * reach[-1])]]])
        centres = np.ascontiguousarray(centres.T)
        labels = np.full(points.shape[1], -1, np.intp)
        _lloyd(points, centres, labels, np.empty((count, points.shape[1]), np.float32))
        if len(self._rows) == len(self._all_rows):
            return labels
        slope = np.zeros((self._features.value.shape[1], count))
        slope[self._scaling[0].astype(int)] = (centres * weight / self._scaling[2]).T
        offset = (centres * weight) @ (self._scaling[1] / self._scaling[2]) + 0.5 * (centres**2).sum(axis=1)
        blocks = np.array_split(self._all_rows, len(self._all_rows) // 20_000 + 1)
        return np.concatenate([(self._features.value[rows] @ slope - offset).argmax(axis=1) for rows in blocks])


@kernel
def _lloyd(points: Singles, centres: Singles, labels: Indices, distance: Singles) -> None:
    """Lloyd's k-means on `points` (features, rows), updating `centres` (clusters, features) and `labels` (rows,)."""
    for _ in range(_ITERATIONS):
        distance[:] = 0.0
        for cluster in range(len(centres)):
            for feature in range(len(points)):
                line, out, centre = points[feature], distance[cluster], centres[cluster, feature]
                for row in range(len(labels)):
                    out[row] += (line[row] - centre) * (line[row] - centre)
        changed = False
        for row in range(len(labels)):
            nearest = 0
            for cluster in range(1, len(centres)):
                nearest = cluster if distance[cluster, row] < distance[nearest, row] else nearest
            changed |= nearest != labels[row]
            labels[row] = nearest
        if not changed:
            return
        for cluster in range(len(centres)):
            size = 0
            for label in labels:
                size += label == cluster
            for feature in range(len(points) if size else 0):
                line, total = points[feature], np.float32(0.0)
                for row in range(len(labels)):
                    total += line[row] * np.float32(labels[row] == cluster)
                centres[cluster, feature] = total / size


def independent_groups(dependence: Floats, threshold: float, n_rows: int) -> list[Indices]:
    """The groups of columns left when every link weaker than `threshold` is cut."""
    size = len(dependence)
    if size > 3:
        # Many weak links through one common factor add up, so its columns are linked by its whole strength.
        links = dependence - np.diag(np.diag(dependence))
        loading = np.ones(size)
        for _ in range(5):
            loading = np.maximum(links @ loading, 1e-12)
            loading /= np.linalg.norm(loading)
        strength = loading @ links @ loading - 1.5 * math.sqrt(size) / n_rows
        dependence = np.maximum(dependence, strength * np.outer(loading, loading) / (loading**4).sum())
    (parent, order), link = np.empty((2, size), np.intp), np.empty(size)
    _spanning_tree(dependence, parent, link, order)
    group, members = {0: 0}, [[0]]
    for column in order[1:].tolist():
        if link[column] > threshold:
            group[column] = group[parent[column]]
            members[group[column]].append(column)
        else:
            group[column] = len(members)
            members.append([column])
    return [np.array(sorted(part)) for part in members]
