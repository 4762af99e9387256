"""From a file, an archive member or a table in memory to a numeric table with named columns."""
