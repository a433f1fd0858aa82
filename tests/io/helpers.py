import numpy as np

from unsmear.io import create_image, open_image

RECORD = '{"version": "9.9", "method": "example", "parameters": {"name": "<é & \\n>"}}'


def values(shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, 250, shape).astype(dtype)


def copy(source, target, dtype=np.float32):
    """Write an image to `target` in two halves, as a restoration that changes nothing would."""
    image = open_image(source)
    rest = (slice(None),) * (len(image.shape) - 1)
    with create_image(target, image, np.dtype(dtype), RECORD) as pixels:
        for half in (slice(0, 1), slice(1, image.shape[0])):
            if half.start < half.stop:
                pixels[half, *rest] = image.data[half, *rest].astype(dtype)
    return open_image(target)
