"""Where the table is among the rows of a text or a sheet: its header, and what is not data."""
