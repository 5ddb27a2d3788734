"""The demo studies. README.md gives their sources."""
