-- The `spells` of memory_spells from one sort, in under half the time. These windows stream over
-- the sorted rows. But no filter gets past them, so the view itself cannot be written this way.
--
-- A running sum is slow, and a row number is not. So the games are dropped an outcome at a time,
-- and the rows numbered anew: an outcome's count is the difference between two such numbers.
--
-- No lead() may be used: DuckDB 1.5 then repeats rows, even for ever, to a reader that lags.
-- So all rows move down by one, and each realization gets a row of step 0 after its last.
WITH sorted AS (
    -- DuckDB sorts a key of up to 16 bytes fastest, so by_cooperator rides in the step's last bit.
    SELECT realization_id, agent, opponent, 2 * step + by_cooperator::BIGINT AS key
    FROM steps WHERE {filter}
    UNION ALL
    SELECT realization_id + 1, 0, 0, 0::BIGINT FROM agents WHERE agent = 0
    ORDER BY ALL ASC
), paired AS (
    SELECT
        4294967296 * realization_id + 65536::BIGINT * agent + opponent AS next_pair,
        key AS next_key
    FROM sorted
), moved AS (
    SELECT
        lag(next_pair) OVER () AS pair, lag(next_key) OVER () AS key,
        lag(next_key, 2) OVER () AS key_before, next_key,
        lag(next_pair) OVER () = next_pair AS goes_on
    FROM paired
), every_step AS (
    SELECT
        *, (key >> 1 & 7)::TINYINT AS what, row_number() OVER () AS n1,
        first_value(key) OVER () AS first_of_all
    FROM moved WHERE key IS NOT NULL
), without_p AS (
    -- A pair's last game ends a spell, as a forget does, and so it stays.
    SELECT *, row_number() OVER () AS n2
    FROM (SELECT *, if(goes_on, what, 4) AS rank FROM every_step) WHERE rank > 0
), without_t AS (
    SELECT *, row_number() OVER () AS n3 FROM without_p WHERE rank > 1
), without_s AS (
    SELECT *, row_number() OVER () AS n4 FROM without_t WHERE rank > 2
), ends AS (
    SELECT
        *, row_number() OVER () AS n5, lag(goes_on, 1, false) OVER () AS follows,
        coalesce(lag(next_key) OVER (), first_of_all) AS first_key,
        n1 - lag(n1, 1, 0) OVER () AS d1, n2 - lag(n2, 1, 0) OVER () AS d2,
        n3 - lag(n3, 1, 0) OVER () AS d3, n4 - lag(n4, 1, 0) OVER () AS d4
    FROM without_s WHERE rank > 3
), counted AS (
    SELECT
        *, d1 - d2 + (what = 0)::BIGINT AS p, d2 - d3 + (what = 1)::BIGINT AS t,
        d3 - d4 + (what = 2)::BIGINT AS s, d4 - (what <> 3)::BIGINT AS r
    FROM ends WHERE key > 0
)
SELECT
    (pair >> 32)::INTEGER AS realization_id, (pair >> 16 & 65535)::INTEGER AS agent,
    (pair & 65535)::INTEGER AS opponent, key & 1 = 1 AS by_cooperator,
    first_key >> 1 AS first_step, t, r, p, s,
    n5 + 1 - last_value(if(follows, NULL, n5) IGNORE NULLS)
        OVER (ROWS UNBOUNDED PRECEDING) AS spell,
    if(what = 4, key_before, key) >> 1 AS last_step, if(what = 4, key >> 1, NULL) AS forget,
    lag(t + r) OVER () AS cooperations_before, lag(p + s) OVER () AS defections_before
FROM counted
