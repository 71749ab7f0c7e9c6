-- Who is asking. Only the server, whose login administers dengis, is believed when it names an account.
-- Anyone else is the account that their SQL login was issued to.
CREATE OR REPLACE FUNCTION core.caller(OUT name text, OUT unit_id integer)
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT name, unit_id FROM auth.accounts
    WHERE CASE WHEN pg_has_role(session_user, 'dengis_admin', 'MEMBER')
        THEN id::text = current_setting('dengis.account', true) ELSE sql_login = session_user END
$$;

-- The caller's unit and those below it. An account in no unit has them all, and 0 for cases in none.
CREATE OR REPLACE FUNCTION core.my_units() RETURNS integer[]
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path FROM CURRENT AS $$
    WITH RECURSIVE below (id) AS (
        SELECT coalesce(unit_id, 0) FROM core.caller() WHERE name IS NOT NULL
        UNION ALL
        SELECT u.id FROM below JOIN core.units u ON coalesce(u.parent_id, 0) = below.id
    )
    SELECT ARRAY(SELECT id FROM below)
$$;

-- The areas that those units look after, and all within them.
CREATE OR REPLACE FUNCTION core.my_areas() RETURNS integer[]
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT area_id FROM core.area_paths
        WHERE path && ARRAY(SELECT area_id FROM core.units JOIN unnest(core.my_units()) AS mine (id) USING (id)))
$$;

-- The one rule for a case or an action, for code that runs as the owner. 98_policies.sql has it for everyone else.
CREATE OR REPLACE FUNCTION core.is_mine(unit_id integer, area_id integer, units integer[], areas integer[])
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(unit_id, 0) = ANY (units) OR area_id = ANY (areas);

CREATE OR REPLACE PROCEDURE core.audit(action text, subject text, case_id text DEFAULT NULL, changes jsonb DEFAULT NULL)
LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    INSERT INTO auth.audit (account, unit_id, action, subject, case_id, changes)
    SELECT coalesce(name, 'database login ' || session_user), unit_id, action, subject, case_id, changes FROM core.caller()
$$;

-- Records whose cases lie behind each ranked place of a run: recent homes and visits within its reach, and any
-- older one that it stands exactly on.
CREATE OR REPLACE PROCEDURE core.mark_results(run integer) LANGUAGE plpgsql AS $$
DECLARE
    made analysis.runs := (SELECT r FROM analysis.runs r WHERE id = run);
    days integer := greatest((made.settings ->> 'window_days')::integer, (made.settings ->> 'study_days')::integer, 28);
BEGIN
    IF NOT EXISTS (SELECT FROM core.units) THEN
        RETURN;
    ELSIF made.job = 'clusters' THEN
        UPDATE analysis.clusters SET (unit_ids, area_ids) = (
            SELECT array_agg(DISTINCT coalesce(c.unit_id, 0)), array_agg(DISTINCT c.area_id)
            FROM core.cases c WHERE c.case_id = ANY (case_ids COLLATE "C"))
        WHERE run_id = run;
    ELSIF made.job IN ('hotspots', 'targets', 'sources', 'scan') THEN
        EXECUTE format($update$
            WITH recent AS MATERIALIZED (
                SELECT case_id, coalesce(unit_id, 0) AS unit_id, area_id, geom FROM core.cases
                WHERE case_date > $2 - $3 AND known_date <= $2
            ), points AS MATERIALIZED (
                SELECT unit_id, area_id, geom FROM recent
                UNION
                SELECT unit_id, coalesce(core.area_at(geom), 0), geom
                FROM (SELECT DISTINCT unit_id, v.geom FROM recent JOIN core.visits v USING (case_id)) visited
            ), near AS (
                SELECT r.id, p.unit_id, p.area_id
                FROM points p JOIN analysis.%1$I r ON r.run_id = $1
                    AND r.geom && ANY (core.boxes_around(ST_X(p.geom), ST_Y(p.geom), $4))
                    AND ST_DWithin(r.geom::geography, p.geom::geography, $4)
                UNION
                SELECT r.id, coalesce(c.unit_id, 0), r.area_id FROM analysis.%1$I r JOIN core.cases c ON c.geom ~= r.geom
                WHERE r.run_id = $1
                UNION
                SELECT r.id, coalesce(c.unit_id, 0), r.area_id
                FROM analysis.%1$I r JOIN core.visits v ON v.geom ~= r.geom JOIN core.cases c USING (case_id)
                WHERE r.run_id = $1
            )
            UPDATE analysis.%1$I r SET (unit_ids, area_ids) = (units, areas)
            FROM (SELECT id, array_agg(DISTINCT unit_id) AS units, array_agg(DISTINCT area_id) AS areas FROM near GROUP BY id) n
            WHERE n.id = r.id$update$, made.job)
        USING run, made.as_of, days,
            coalesce(made.settings ->> 'radius_m', made.settings ->> 'scan_radius_m', '150')::double precision + 1;
    END IF;
END $$;

-- A circle can reach over a border, so its addresses are shown only if all its cases are the reader's.
CREATE OR REPLACE VIEW analysis.shown_addresses WITH (security_barrier) AS
SELECT layer, id, addresses FROM (
    SELECT 'hotspots' AS layer, id, addresses, unit_ids, area_ids FROM analysis.hotspots
    UNION ALL SELECT 'targets', id, addresses, unit_ids, area_ids FROM analysis.targets
    UNION ALL SELECT 'sources', id, addresses, unit_ids, area_ids FROM analysis.sources
) places
WHERE (SELECT pg_has_role('dengis_staff', 'USAGE') OR 0 = ANY (core.my_units()))
    OR unit_ids <@ (SELECT core.my_units()) OR area_ids <@ (SELECT core.my_areas());

CREATE OR REPLACE VIEW gis.units AS
SELECT u.id, u.name, u.parent_id, parent.name AS parent, u.area_id, t.area
FROM core.units u LEFT JOIN core.units parent ON parent.id = u.parent_id LEFT JOIN core.area_tree t ON t.area_id = u.area_id;

CALL core.describe('gis.units', 'Reporting units. Each sees its own cases and those of the units below it. For staff.',
    'name', 'Name of the unit.',
    'parent_id', 'Key of the unit that it reports to.',
    'parent', 'Name of that unit.',
    'area_id', 'Key of the area that it looks after, if any.',
    'area', 'Name of that area. The unit also sees the cases that live there.');
