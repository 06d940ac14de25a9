"""Pulse shapes, and the schedule in whole samples."""
