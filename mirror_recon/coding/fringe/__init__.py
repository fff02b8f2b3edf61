"""Phase-shifted fringes: from frames to phases, and temporal unwrapping."""
