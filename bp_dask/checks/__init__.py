"""The checks of single cells, on plain columns. docs/guide/checks.md describes them."""
