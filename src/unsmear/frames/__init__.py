"""Several frames of one scene become one image: they are registered, weighed and summed."""
