"""Populations, allocations, expected precision and power, the optimiser, and drawing a sample."""
