"""What a type of part is held to, and where on the part."""
