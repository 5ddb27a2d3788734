"""What was observed: formulas, checked tables, and their compression to counts."""
