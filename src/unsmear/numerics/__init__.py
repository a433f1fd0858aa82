"""Mathematics that knows nothing of images: transforms, convolution, borders, optimisers."""
