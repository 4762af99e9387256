"""One night against the figures of the nights before it. Nothing here reads or writes."""
