"""Projections, strike limits and closed-loop trials."""
