"""Databases as collections of tables: SQLite, DuckDB and PostgreSQL."""
