"""Deterministic answers to a tolerance."""
