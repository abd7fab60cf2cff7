-- Whether an agent with this threshold refuses an opponent whose moves it remembers so.
CREATE MACRO shuns(cooperations, defections, threshold) AS
perceived_ratio(cooperations, defections) <= threshold
