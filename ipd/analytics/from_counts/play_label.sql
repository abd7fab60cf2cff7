-- A row of `agents` by how it plays: such as TFT, TFT (rho 0.5), rho 0.8, or its five numbers.
CREATE MACRO play_label(a) AS
CASE
    WHEN a.play IS NOT NULL AND (a.rho = a.p_cc OR a.p_cc IS NULL) THEN a.play
    WHEN a.play IS NOT NULL THEN a.play || ' (rho ' || a.rho || ')'
    WHEN least(a.p_cc, a.p_cd, a.p_dc, a.p_dd) = a.rho
        AND greatest(a.p_cc, a.p_cd, a.p_dc, a.p_dd) = a.rho THEN 'rho ' || a.rho
    ELSE 'rho ' || a.rho || ', then ' || concat_ws('/', a.p_cc, a.p_cd, a.p_dc, a.p_dd)
END
