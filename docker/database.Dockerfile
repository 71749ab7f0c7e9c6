# PostGIS and pgRouting come from the apt repository that the official image is built from.
FROM postgres:15-bookworm
RUN apt-get update && apt-get install -y --no-install-recommends \
        postgresql-15-postgis-3 postgresql-15-postgis-3-scripts postgresql-15-pgrouting postgresql-15-pgrouting-scripts \
    && rm -rf /var/lib/apt/lists/*
USER postgres
