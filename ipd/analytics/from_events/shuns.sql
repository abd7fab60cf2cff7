-- Whether these counts are at or below a threshold. Grace and refusal rules are not looked at.
CREATE MACRO shuns(cooperations, defections, threshold) AS
perceived_ratio(cooperations, defections) <= threshold
