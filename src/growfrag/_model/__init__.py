"""Rates, the model, its cumulative hazard, and the distribution type."""
