"""A whole piece of work as one record, which the pages edit and one JSON file keeps."""
