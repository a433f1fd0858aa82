"""Stars as points: their PSF between the pixels, their catalogue, and the fit of that PSF."""
