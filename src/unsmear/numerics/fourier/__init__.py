"""Fourier transforms for inner loops. docs/performance.md says why they are not SciPy's."""
