"""Scanning a table that is too large for one worker, partition by partition."""
