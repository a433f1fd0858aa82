"""Files in and out.

The modules here serve every format. Each format has its own in a folder below, and a line in `formats`.
"""

from unsmear.io.image import ChannelInfo, Image
from unsmear.io.ranges import fit_range
from unsmear.io.reading import open_image, open_images
from unsmear.io.writing import create_image

__all__ = ["ChannelInfo", "Image", "create_image", "fit_range", "open_image", "open_images"]
