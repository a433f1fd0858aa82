"""What is in an image: noise, background, spectrum, point sources and blemishes."""
