"""Unattended scans: job files, schedules and alerts."""
