"""`auto`: look at the image, try the methods that apply, and do no harm."""
