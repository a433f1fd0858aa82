"""Survey an image, fit once, and apply tile by tile."""
