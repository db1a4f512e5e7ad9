"""Exact random answers: chains, lineages and trees."""
