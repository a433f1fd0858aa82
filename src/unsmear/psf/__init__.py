"""PSF shapes, preparation and measurement."""
