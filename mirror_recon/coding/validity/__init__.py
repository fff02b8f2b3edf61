"""Which decoded pixels and poses can be trusted."""
