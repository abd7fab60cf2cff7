-- The payoff of `meetings` rounds, of which t, r, p and s paid T, R, P and S, under the payoffs e.
--
-- e is a row of cell_payoffs, or of experiments.
CREATE MACRO paid(t, r, p, s, meetings, e) AS
t * e.temptation + r * e.reward + p * e.punishment + s * e.sucker
    + if(e.refusal = 0, 0, (meetings - t - r - p - s) * e.refusal)
