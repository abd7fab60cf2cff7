-- One row per experiment, environment, mu and strategy: the paper's result.
-- realizations: The realizations in the means.
-- phi: The payoff ratio of cooperators (rho > 0.5), averaged over realizations.
-- ci_low: The lower end of its 95 % interval (Student's t). NULL for one realization.
-- ci_high: The upper end.
-- defector_phi: The payoff ratio of the other agents (rho <= 0.5).
-- defector_ci_low: The lower end of its 95 % interval.
-- defector_ci_high: The upper end.
-- undefined: Realizations left out because their mean payoff is not positive.
CREATE VIEW payoff_ratios AS
WITH samples AS (
    -- Sorted, so that the last digit does not depend on the order in which rows are read.
    SELECT
        experiment_id, environment, mu, strategy,
        count(*) FILTER (mean_payoff > 0) AS realizations,
        count(*) FILTER (mean_payoff <= 0) AS undefined,
        list_sort(list(phi)) AS cooperators,
        list_sort(list(defector_phi)) AS defectors
    FROM realization_ratios
    GROUP BY ALL
), scaled AS (
    SELECT *, student_t95(realizations - 1) / sqrt(realizations) AS scale FROM samples
)
SELECT
    experiment_id, environment, mu, strategy, realizations,
    list_avg(cooperators) AS phi,
    phi - scale * list_stddev_samp(cooperators) AS ci_low,
    phi + scale * list_stddev_samp(cooperators) AS ci_high,
    list_avg(defectors) AS defector_phi,
    defector_phi - scale * list_stddev_samp(defectors) AS defector_ci_low,
    defector_phi + scale * list_stddev_samp(defectors) AS defector_ci_high,
    undefined
FROM scaled
