"""Files in and out, one module for each format."""

from unsmear.io.formats import create_image, open_image
from unsmear.io.image import ChannelInfo, Image

__all__ = ["ChannelInfo", "Image", "create_image", "open_image"]
