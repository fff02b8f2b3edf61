"""Loops over pixels that NumPy is slow at, in C++. Each has one caller, whose docstring says what it computes."""
