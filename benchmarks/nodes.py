"""The 400 m nodes beside a plain PL/pgSQL loop over a GiST index, and HITS beside networkx, on Tainan's cases."""

import time
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from bench import dengis, workspace
from scipy import sparse

from dengis.analytics.hotspots.network import hits
from dengis.db.connection import connect, value

LOOP = """
CREATE TEMP TABLE plain (geog geography); CREATE INDEX ON plain USING gist (geog);
DO $$
DECLARE place geography;
BEGIN
    SET LOCAL enable_seqscan = off;
    FOR place IN SELECT geom FROM core.cases WHERE geom IS NOT NULL GROUP BY geom
    ORDER BY min(known_date), ST_X(geom), ST_Y(geom) LOOP
        PERFORM FROM plain WHERE ST_DWithin(geog, place, 400) ORDER BY ST_Distance(geog, place) LIMIT 1;
        IF NOT FOUND THEN
            INSERT INTO plain VALUES (place);
        END IF;
    END LOOP;
END $$
"""


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


with workspace() as (_, url), connect(url) as conn:
    dengis("load", "cases", Path(__file__).parents[1] / "dengis" / "data" / "tainan.csv.gz")
    _, theirs = timed(lambda: conn.execute(LOOP))
    nodes, ours = timed(lambda: value(conn, "SELECT count(*) FROM gis.nodes()"))
    print(
        f"nodes: {nodes} in {ours:.2f} s; the loop: {value(conn, 'SELECT count(*) FROM plain')} in"
        f" {theirs:.2f} s; {theirs / ours:.1f}x"
    )

rng = np.random.default_rng(0)
links = pd.DataFrame({"node": rng.zipf(1.3, 300_000) % 20_000, "case": np.arange(300_000) // 3}).drop_duplicates()
links["weight"] = rng.uniform(1, 8, len(links))
graph = nx.DiGraph()
graph.add_weighted_edges_from(zip(-1 - links.case, links.node, links.weight, strict=True))
(_, authorities), theirs = timed(lambda: nx.hits(graph))
at, ids = pd.factorize(links.node)
scores, ours = timed(lambda: hits(sparse.csr_array((links.weight, (at, links.case)))))
top = np.argsort(-scores)[:10]
assert np.allclose(scores[top], np.array([authorities[ids[n]] for n in top]) / max(authorities.values()))
print(f"HITS on {len(links):,} links: {ours:.2f} s; networkx: {theirs:.2f} s; {theirs / ours:.1f}x")
