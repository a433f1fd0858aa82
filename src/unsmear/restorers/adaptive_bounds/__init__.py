"""Spatially adaptive intensity bounds (May, Stathaki and Katsaggelos 2003, EURASIP JASP)."""
