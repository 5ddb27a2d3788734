"""The pieces from which the pages are arranged."""
