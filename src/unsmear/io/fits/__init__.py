"""FITS, and XISF, which carries FITS's keywords."""
