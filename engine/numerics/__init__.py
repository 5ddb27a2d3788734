"""Array routines that know nothing of two-phase studies. The first axis is always the batch."""
