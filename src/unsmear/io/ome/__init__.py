"""OME's XML, which TIFF and Zarr share, and OME-Zarr."""
