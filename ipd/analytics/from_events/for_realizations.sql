-- for_realizations('view', [ids]): a view's rows for some realizations, quickly in any client.
--
-- DuckDB carries `realization_id = 15` into every part of a view, but not a list or a join.
CREATE MACRO for_realizations(name, ids) AS TABLE
FROM query(
    'FROM "' || replace(name, '"', '""') || '" WHERE false' || list_aggregate(
        [''] || [
            ' UNION ALL FROM "' || replace(name, '"', '""') || '" WHERE realization_id = ' || _id
            FOR _id IN list_sort(list_distinct(ids::INTEGER[]))
        ],
        'string_agg', ''
    )
)
