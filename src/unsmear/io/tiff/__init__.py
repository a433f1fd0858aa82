"""TIFF in all of its flavours."""
