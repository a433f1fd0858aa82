"""Convolution, borders, noise and spectrum estimates, optimisers and metrics."""
