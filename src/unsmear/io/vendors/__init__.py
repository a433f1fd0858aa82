"""The formats of instruments and their programs. They are read, and never written."""
