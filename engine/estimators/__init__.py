"""The estimators, one a file, with the registry and the pieces that they share."""
