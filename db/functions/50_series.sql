CREATE OR REPLACE FUNCTION gis.cases_by_week(calendar text DEFAULT NULL, as_of date DEFAULT 'infinity')
RETURNS TABLE (area_id integer, area text, region text, week_start date, epi_year integer, epi_week integer, cases integer)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT t.area_id, t.area, t.region, w.start,
        gis.epi_year(w.start, coalesce($1, t.calendar)), gis.epi_week(w.start, coalesce($1, t.calendar)),
        sum(days.cases)::integer
    FROM (SELECT area_id, case_date, count(*) AS cases FROM core.counted_cases WHERE known_date <= as_of GROUP BY 1, 2) days
    JOIN core.area_ancestors up USING (area_id)
    JOIN core.area_tree t ON t.area_id = up.ancestor_id,
        gis.week_start(days.case_date, coalesce($1, t.calendar)) AS w (start)
    GROUP BY t.area_id, t.area, t.region, t.calendar, w.start
$$;
COMMENT ON FUNCTION gis.cases_by_week IS
    'Listed cases by area and week, under mmwr, iso or (NULL) each region''s calendar. An area includes those below it.';

-- A running total gives a period's cases only where the total before it is known, or it plainly started afresh.
CREATE OR REPLACE PROCEDURE core.difference_totals() LANGUAGE sql AS $$
    WITH totals AS (
        SELECT area_id, period, start_date, cumulative_cases AS total, outbreak_days,
            CASE WHEN lag(end_date) OVER series = start_date - 1 THEN lag(cumulative_cases) OVER series END AS before,
            lag(outbreak_days) OVER series > outbreak_days AS new_outbreak,
            CASE WHEN outbreak_days IS NOT NULL THEN outbreak_days <= end_date - start_date + 1
                ELSE extract(doy FROM start_date + 3) <= 7 END AS may_start
        FROM core.counts WHERE cumulative_cases IS NOT NULL
        WINDOW series AS (PARTITION BY area_id, period ORDER BY start_date)
    ), steps AS (
        SELECT area_id, period, start_date,
            CASE WHEN total >= before AND new_outbreak IS NOT TRUE THEN total - before
                WHEN may_start THEN total END AS cases
        FROM totals
    )
    UPDATE core.counts c SET cases = s.cases FROM steps s
    WHERE (c.area_id, c.period, c.start_date) = (s.area_id, s.period, s.start_date) AND c.cases IS DISTINCT FROM s.cases
$$;

-- 1899-12-31 was a Sunday.
CREATE OR REPLACE FUNCTION core.period_start(period text, day date, first_weekday integer) RETURNS date
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE period WHEN 'week' THEN day - (day - '1899-12-31'::date - first_weekday + 7) % 7
    ELSE date_trunc('month', day::timestamp)::date END;

CREATE OR REPLACE FUNCTION gis.case_series_since(period text, as_of date, since date)
RETURNS TABLE (area_id integer, area text, region text, start_date date, end_date date, cases integer, source text)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET enable_nestloop = off SET enable_mergejoin = off
SET plan_cache_mode = force_custom_plan AS $$
#variable_conflict use_column
BEGIN
    IF $1 NOT IN ('week', 'month') THEN
        RAISE invalid_parameter_value USING MESSAGE = format('period must be week or month, not %L', $1);
    END IF;
    RETURN QUERY
    WITH up AS MATERIALIZED (SELECT * FROM core.area_ancestors),
    reported AS NOT MATERIALIZED (
        SELECT area_id, start_date, cases FROM core.counts WHERE period = $1 AND end_date <= $2 AND start_date > $3 - 40
    ), habits AS MATERIALIZED (
        SELECT area_id, (start_date - '1899-12-31') % 7 AS weekday, bool_or(cases IS NULL) AS has_gaps FROM reported GROUP BY 1, 2
    ), weekdays AS MATERIALIZED (
        -- An area's weeks start as its own counts' do, or else those below it, or else its region's.
        SELECT t.area_id, t.area, t.region, t.path[t.depth] AS parent_id,
            coalesce(nearest.weekday, core.first_weekday(t.calendar)) AS weekday, own.is_regular, own.gaps_of
        FROM core.area_tree t LEFT JOIN (
            SELECT DISTINCT ON (ancestor_id) ancestor_id, weekday FROM habits JOIN up USING (area_id)
            GROUP BY ancestor_id, steps, weekday ORDER BY ancestor_id, steps, count(*) DESC, weekday
        ) nearest ON nearest.ancestor_id = t.area_id LEFT JOIN (
            SELECT area_id, $1 = 'week' AND count(*) = 1 AS is_regular, CASE WHEN bool_or(has_gaps) THEN area_id END AS gaps_of
            FROM habits GROUP BY 1
        ) own USING (area_id)
    ), listed AS MATERIALIZED (
        -- Each item counts in its area and those above, until it meets a reported count, which holds it already.
        SELECT area_id, day, cases
        FROM (
            SELECT area_id, case_date AS day, count(*)::integer AS cases FROM core.counted_cases
            WHERE known_date <= $2 AND case_date > $3 GROUP BY 1, 2) d
        JOIN weekdays w USING (area_id)
        WHERE NOT EXISTS (
            SELECT FROM reported r
            WHERE (r.area_id, r.start_date) = (d.area_id, core.period_start($1, day, weekday)) AND r.cases IS NOT NULL)
    ), items AS NOT MATERIALIZED (
        SELECT * FROM (
            SELECT area_id, start_date + 3 AS day, cases, true AS is_count FROM reported
            UNION ALL SELECT *, false FROM listed) both_kinds
        JOIN weekdays USING (area_id)
    ), lifted AS MATERIALIZED (
        -- Siblings climb together, which leaves few rows.
        SELECT row_number() OVER () AS n, parent_id AS area_id, day, is_count, gaps_of, sum(cases) AS cases
        FROM items WHERE parent_id IS NOT NULL GROUP BY 2, 3, 4, 5
    ), steps AS MATERIALIZED (
        SELECT n, steps, w.area_id, core.period_start($1, day, weekday) AS start, is_count, l.gaps_of, cases
        FROM lifted l JOIN up USING (area_id) JOIN weekdays w ON w.area_id = up.ancestor_id
    ), held AS (
        SELECT n, min(steps) AS at_step FROM steps s JOIN reported r ON (r.area_id, r.start_date) = (s.area_id, s.start)
        WHERE r.cases IS NOT NULL AND r.area_id IN (SELECT parent_id FROM weekdays) GROUP BY n
    ), landed AS MATERIALIZED (
        SELECT area_id, start, is_count, gaps_of, cases FROM steps LEFT JOIN held USING (n) WHERE (steps >= at_step) IS NOT TRUE
        UNION ALL
        SELECT area_id, core.period_start($1, day, weekday), is_count, gaps_of, cases FROM items
        WHERE NOT (is_count AND is_regular AND cases IS NOT NULL)
    ), totals AS (
        SELECT area_id, start, sum(cases)::integer AS cases,
            bool_or(is_count AND cases IS NOT NULL) AS counted, bool_or(NOT is_count) AS listed
        FROM landed GROUP BY area_id, start
    ), unknown AS (
        -- An empty count makes the total unknown, unless that area has listed cases in its place.
        SELECT DISTINCT area_id, start FROM landed WHERE gaps_of IS NOT NULL GROUP BY area_id, start, gaps_of HAVING count(cases) = 0
    )
    SELECT area_id, area, region, start, CASE $1 WHEN 'week' THEN start + 6 ELSE (start + interval '1 month')::date - 1 END,
        CASE WHEN unknown.area_id IS NULL THEN cases END,
        CASE WHEN NOT listed THEN 'counts' WHEN counted THEN 'both' ELSE 'cases' END
    FROM totals LEFT JOIN unknown USING (area_id, start) JOIN weekdays USING (area_id) WHERE start > $3
    UNION ALL
    -- Nothing else can land in these, and they are most of a country's rows.
    SELECT area_id, area, region, start_date, start_date + 6, cases, 'counts' FROM reported JOIN weekdays USING (area_id)
    WHERE is_regular AND cases IS NOT NULL AND start_date > $3;
END $$;
COMMENT ON FUNCTION gis.case_series_since IS 'The periods of gis.case_series that start after a date.';

CREATE OR REPLACE FUNCTION gis.case_series(period text DEFAULT 'week', as_of date DEFAULT 'infinity')
RETURNS TABLE (area_id integer, area text, region text, start_date date, end_date date, cases integer, source text)
LANGUAGE sql STABLE PARALLEL SAFE AS $$ SELECT * FROM gis.case_series_since(period, as_of, '-infinity') $$;
COMMENT ON FUNCTION gis.case_series IS
    'Cases by area and week or month. A reported count stands for its area and period; listed cases fill the rest. '
    'NULL cases means unknown.';

CREATE OR REPLACE VIEW gis.series AS
SELECT concat_ws('-', s.area_id, p.period, to_char(s.start_date, 'YYYYMMDD')) AS id,
    s.area_id, s.area, s.region, p.period, s.start_date, s.end_date, s.cases, s.source, t.simulated
FROM unnest(ARRAY['week', 'month']) AS p (period), gis.case_series(p.period) s JOIN core.area_tree t USING (area_id);

CALL core.describe('gis.series', 'Reported counts and listed cases as one series, unsuppressed. For staff.',
    'area', 'Name of the area. It includes those below it.',
    'period', 'week or month.',
    'start_date', 'First day of the period.',
    'end_date', 'Last day of the period.',
    'cases', 'Cases in the period; NULL if unknown.',
    'source', 'counts, cases or both.');

CREATE OR REPLACE VIEW gis.counts AS
SELECT concat_ws('-', c.area_id, c.period, to_char(c.start_date, 'YYYYMMDD')) AS id,
    c.area_id, t.area, parent.name AS parent, t.region, c.period,
    CASE c.period WHEN 'week' THEN c.start_date END AS week_start, c.start_date, c.end_date, c.cases,
    c.cumulative_cases, c.outbreak_days, c.population, c.rain_mm, c.temp_c, c.temp_min_c, c.temp_max_c, c.humidity_pct,
    c.wind, t.simulated
FROM core.counts c
JOIN core.area_tree t USING (area_id)
LEFT JOIN core.areas parent ON parent.id = t.path[t.depth] AND parent.id <> 0;

CALL core.describe('gis.counts', 'Counts and weather by area and period, as reported. For staff.',
    'area', 'Name of the area.',
    'parent', 'Name of the area above it.',
    'period', 'week or month.',
    'week_start', 'First day of the week; NULL for a month.',
    'start_date', 'First day of the period.',
    'end_date', 'Last day of the period.',
    'cases', 'Cases in the period; NULL if unknown.',
    'cumulative_cases', 'The running total, where that is what was reported.',
    'outbreak_days', 'Days that the running total covers.',
    'population', 'People in the area.',
    'rain_mm', 'Rain, in millimetres.',
    'temp_c', 'Mean temperature, in degrees Celsius.',
    'temp_min_c', 'Lowest temperature.',
    'temp_max_c', 'Highest temperature.',
    'humidity_pct', 'Relative humidity, in per cent.',
    'wind', 'Wind speed, in the unit of the file.');
