"""The campaign loop, the simulated world that answers it, and forecasts."""
