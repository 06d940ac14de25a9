"""Tuning a CZ on a real chip, from counts alone. ``loop`` describes the method."""
