"""A statement lowered to phases and links, which is what the solvers read."""
