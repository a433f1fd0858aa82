"""Formats with little or no metadata: arrays, pictures and tables."""
