"""The patient-by-node network: its link weights and its ranking by HITS."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from dengis.analytics.hotspots import traits

_WEATHER = ("life_cycle", "survival", "biting", "humidity", "rain")
FACTORS = ("node_visits", "patient_visits", "duration", *_WEATHER, "altitude")
_DENSE_UP_TO = 100


def link_parts(links: pd.DataFrame, conditions: pd.DataFrame) -> pd.DataFrame:
    """Each factor's part in each link's weight. A factor without data has no column.

    `links` has node, visits and hours. `conditions` is indexed by node, with any of temp_c, humidity_pct, rain_mm
    and altitude_m. A node that lacks a value gets the mean of the others, so that a gap neither lifts nor sinks it.
    One that is `cleared`, by a control action with no visit since, has no weather until it is visited again.
    """
    known = conditions.reindex(links.node.unique()).astype(float).dropna(axis=1, how="all")
    cleared = links.node.map(known.pop("cleared")).to_numpy() == 1 if "cleared" in known else False
    at = known.fillna(known.mean()).reindex(links.node)
    values = {
        "node_visits": links.groupby("node").visits.transform("sum"),
        "patient_visits": links.visits,
        "duration": links.hours,
    }
    if "temp_c" in at:
        values |= {trait.__name__: trait(at.temp_c) for trait in (traits.life_cycle, traits.survival, traits.biting)}
    for factor, column in (("humidity", "humidity_pct"), ("rain", "rain_mm"), ("altitude", "altitude_m")):
        if column in at:
            values[factor] = at[column]
    values |= {factor: np.where(cleared, 0, values[factor]) for factor in _WEATHER if factor in values}
    return pd.DataFrame({factor: _normalise(column) for factor, column in values.items()}, index=links.index)


def _normalise(values: ArrayLike) -> NDArray:
    positive = np.maximum(np.asarray(values, float), 0)
    return 0.9 * positive / (positive.max() or 1)


def hits(weights: sparse.csr_array) -> NDArray:
    """Scores of the rows (nodes) of a node-by-patient matrix, the highest being 1.

    Plain HITS gives zero to all but one component, so each is solved alone and scaled by its singular value.
    """
    shared = (weights @ weights.T).tocsr()
    _, labels = connected_components(shared, directed=False)
    scores = np.sqrt(shared.diagonal())  # already the answer for a node on its own
    order = np.argsort(labels, kind="stable")
    shared, ends = shared[order][:, order], np.r_[0, np.cumsum(np.bincount(labels))]
    for start, end in itertools.pairwise(ends.tolist()):
        if end - start > 1:
            scores[order[start:end]] = _scaled_leading_vector(shared[start:end, start:end])
    return scores / scores.max()


def _scaled_leading_vector(block: sparse.csr_array) -> NDArray:
    if block.shape[0] <= _DENSE_UP_TO:
        values, vectors = np.linalg.eigh(block.toarray())
    else:
        values, vectors = eigsh(block, k=1, which="LA", v0=np.ones(block.shape[0]))
    return np.sqrt(values[-1]) * np.abs(vectors[:, -1])


def rank_nodes(links: pd.DataFrame, conditions: pd.DataFrame) -> pd.DataFrame:
    """By node: its score, and each factor's share of its links' weight. `links` also has case_id."""
    parts = link_parts(links, conditions)
    rows, nodes = pd.factorize(links.node, sort=True)
    columns, _ = pd.factorize(links.case_id, sort=True)
    scores = hits(sparse.csr_array((parts.sum(axis=1).to_numpy(), (rows, columns))))
    totals = parts.groupby(rows).sum().set_axis(nodes)
    # Rounded so that equal nodes tie, whatever order their sums were taken in.
    return totals.div(totals.sum(axis=1), axis=0).assign(score=scores.round(10))
