"""The machinery of the methods that read subjects."""
