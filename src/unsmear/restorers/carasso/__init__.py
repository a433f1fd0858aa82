"""Carasso 2001, "Direct blind deconvolution", SIAM J. Appl. Math. 61(6): SECB, BEAK and APEX."""
