"""A pair's coupling and crossing from its chevron."""
