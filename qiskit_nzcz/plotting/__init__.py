"""Figures of plain arrays. A result's ``draw()`` calls down to them."""
