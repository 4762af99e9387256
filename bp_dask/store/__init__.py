"""Results in Parquet: schemas, writing, reading and comparing runs."""
