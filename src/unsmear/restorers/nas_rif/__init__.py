"""Blind methods for an object on a flat background (Kundur and Hatzinakos 1998; Ong and Chambers 1999)."""
