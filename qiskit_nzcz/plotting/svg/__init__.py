"""Figures for a page. They are written as SVG, since Matplotlib is slow for hundreds of panels."""
