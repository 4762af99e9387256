"""The Parquet store: schemas, atomic writes, locks, reading and retention."""
