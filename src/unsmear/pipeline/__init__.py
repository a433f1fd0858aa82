"""Arrays in, arrays out: survey, fit, apply tile by tile, report."""
