"""Fitted rates with random effects."""
