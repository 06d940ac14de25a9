"""Fits to measured data, and the readers of labs' files. Nothing here knows of circuits."""
