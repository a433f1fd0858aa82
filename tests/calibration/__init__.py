"""`make calibrate`: fit the small models in unsmear/core/fitted to the wide simulation."""
