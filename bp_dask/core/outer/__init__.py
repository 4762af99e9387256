"""The outer boundaries of tables on which the plain loop is slow: long or unscaled ones.

A boundary here takes a millisecond or more, so NumPy steers and only the arithmetic is compiled.
Only the paper's methods import this, and nobody else waits for it to compile.
"""
