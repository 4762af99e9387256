"""Cutting a large file into pieces, each of which reads as `Cells` on its own."""
