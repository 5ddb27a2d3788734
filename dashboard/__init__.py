"""What a person touches: the command line, the pages, charts and exports. It computes no statistics."""
