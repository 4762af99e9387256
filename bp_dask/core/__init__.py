"""The compiled kernel, solver and peeling loop: arrays in, arrays out."""
