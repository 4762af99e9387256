"""Reach or start a cluster, check it and watch it."""
