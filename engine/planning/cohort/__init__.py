"""Planning from a row for each subject, by what is believed of their influence."""
