-- The half-width of the 95 % interval (Student's t) of a list's mean. NULL for fewer than two.
CREATE MACRO margin95(samples) AS
student_t95(list_count(samples) - 1) / sqrt(list_count(samples)) * list_stddev_samp(samples)
