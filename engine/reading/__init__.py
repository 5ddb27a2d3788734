"""From a user's file to a study: one reader for the page, the command line and Python."""
