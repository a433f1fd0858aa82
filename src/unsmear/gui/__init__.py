"""The napari plugin. Nothing here loads until napari asks for it."""
