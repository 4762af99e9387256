"""The stages of one dataset, as plain functions on a partition. scan.py has their order."""
