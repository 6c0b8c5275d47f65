"""Differences in λ between groups, and what they are made of."""
