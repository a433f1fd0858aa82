"""Dispersion minimisation: the constant modulus algorithm in two dimensions."""
