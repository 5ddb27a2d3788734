"""Scenarios, the runner that simulates them in chunks, and the summaries of what it finds."""
