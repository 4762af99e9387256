"""From bytes or Arrow data to cells, and from cells to features. Nothing here opens a file."""
