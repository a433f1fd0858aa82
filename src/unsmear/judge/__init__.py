"""How well a PSF, or a result, explains the data; and the verdict."""
