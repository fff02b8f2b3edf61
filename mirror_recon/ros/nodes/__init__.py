"""The nodes, one a module. Each is a thin shell over the library."""
