"""Files for AWGs: one module for each format."""
