"""Simulated worlds, and what is learnt from them: forecasts, scores, verdicts and what-ifs."""
