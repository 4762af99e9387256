"""A dataset against its past."""
