"""Files in and out, one module for each format."""

from unsmear.io.image import ChannelInfo, Image
from unsmear.io.reading import open_image, open_images
from unsmear.io.writing import create_image

__all__ = ["ChannelInfo", "Image", "create_image", "open_image", "open_images"]
