"""A source's rows, sorted into those that are kept and those that are flagged."""
