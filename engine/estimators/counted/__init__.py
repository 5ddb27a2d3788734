"""The machinery of the methods that read a batch of counts."""
