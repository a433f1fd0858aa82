"""A methods paragraph and its references, for a paper."""

from unsmear.core.version import __version__
from unsmear.report.findings import Findings
from unsmear.report.summary import lengths_in_words

_REFERENCES = {
    "Anderson and King 2000": "Anderson, J. and King, I. R. (2000). Toward high-precision astrometry with WFPC2. I. Deriving an accurate point-spread function. Publ. Astron. Soc. Pac. 112, 1360-1382.",
    "Magain et al. 1998": "Magain, P., Courbin, F. and Sohy, S. (1998). Deconvolution with correct sampling. Astrophys. J. 494, 472-477.",
    "Carasso 2001": "Carasso, A. S. (2001). Direct blind deconvolution. SIAM J. Appl. Math. 61(6).",
    "Kundur and Hatzinakos 1998": "Kundur, D. and Hatzinakos, D. (1998). A novel blind deconvolution scheme for image restoration using recursive filtering. IEEE Trans. Signal Processing 46(2), 375-390.",
    "Ong and Chambers 1999": "Ong, C. A. and Chambers, J. A. (1999). An enhanced NAS-RIF algorithm for blind image deconvolution. IEEE Trans. Image Processing 8(7).",
    "Vural and Sethares 2006": "Vural, C. and Sethares, W. A. (2006). Blind image deconvolution via dispersion minimization. Digital Signal Processing 16, 137-148.",
    "May et al. 2003": "May, K. L., Stathaki, T. and Katsaggelos, A. K. (2003). Spatially adaptive intensity bounds for image restoration. EURASIP J. Applied Signal Processing.",
    "Ayers and Dainty 1988": "Ayers, G. R. and Dainty, J. C. (1988). Iterative blind deconvolution method and its applications. Opt. Lett. 13(7), 547-549.",
    "Lane 1992": "Lane, R. G. (1992). Blind deconvolution of speckle images. J. Opt. Soc. Am. A 9(9), 1508-1514.",
    "McCallum 1990": "McCallum, B. C. (1990). Blind deconvolution by simulated annealing. Opt. Commun. 75(2), 101-105.",
    "Richardson 1972": "Richardson, W. H. (1972). Bayesian-based iterative method of image restoration. J. Opt. Soc. Am. 62(1), 55-59.",
    "Lucy 1974": "Lucy, L. B. (1974). An iterative technique for the rectification of observed distributions. Astron. J. 79(6), 745-754.",
    "Rudin et al. 1992": "Rudin, L. I., Osher, S. and Fatemi, E. (1992). Nonlinear total variation based noise removal algorithms. Physica D 60, 259-268.",
    "Xu et al. 2013": "Xu, L., Zheng, S. and Jia, J. (2013). Unnatural L0 sparse representation for natural image deblurring. Proc. IEEE Conf. Computer Vision and Pattern Recognition, 1107-1114.",
    "Richards and Wolf 1959": "Richards, B. and Wolf, E. (1959). Electromagnetic diffraction in optical systems, II. Structure of the image field in an aplanatic system. Proc. R. Soc. Lond. A 253, 358-379.",
    "Gibson and Lanni 1992": "Gibson, S. F. and Lanni, F. (1992). Experimental test of an analytical model of aberration in an oil-immersion objective lens used in three-dimensional light microscopy. J. Opt. Soc. Am. A 9(1), 154-166.",
}
_METHODS = {
    "wiener": ("a Wiener filter",),
    "richardson-lucy": ("accelerated Richardson-Lucy iteration", "Richardson 1972", "Lucy 1974"),
    "tv": ("total-variation deconvolution", "Rudin et al. 1992"),
    "secb": ("the SECB method", "Carasso 2001"),
    "beak": ("the BEAK and SECB methods", "Carasso 2001"),
    "apex": ("the APEX and SECB methods", "Carasso 2001"),
    "nas-rif": ("NAS-RIF", "Kundur and Hatzinakos 1998"),
    "nas-rif-enhanced": ("enhanced NAS-RIF", "Kundur and Hatzinakos 1998", "Ong and Chambers 1999"),
    "ibd": ("iterative blind deconvolution", "Ayers and Dainty 1988"),
    "lane-cg": ("conjugate-gradient blind deconvolution", "Lane 1992"),
    "annealing": ("simulated annealing", "McCallum 1990"),
    "cma": ("dispersion minimisation", "Vural and Sethares 2006"),
    "adaptive-bounds": ("adaptive intensity bounds", "May et al. 2003"),
    "adaptive-bounds-blind": (
        "blind restoration within adaptive intensity bounds",
        "May et al. 2003",
    ),
    "sparse-blind": ("sparse-gradient estimation", "Xu et al. 2013"),
    "stars": ("fitting an oversampled profile to the image's stars", "Anderson and King 2000"),
    "sky": ("a fit of point sources on top of smooth extended light", "Magain et al. 1998"),
    "limb": (
        "a core and halo fitted to the limb on a blank sky, with Hessian and total-variation penalties",
        "Kundur and Hatzinakos 1998",
        "Rudin et al. 1992",
    ),
    "beads": ("averaging images of beads",),
    "photon": ("Poisson maximum likelihood with a Hessian penalty on the root of the intensity",),
    "optics": (
        "fitting a model of the microscope",
        "Richards and Wolf 1959",
        "Gibson and Lanni 1992",
    ),
    "shape": ("matching the zeros of the image's spectrum",),
}


def methods_paragraph(report: Findings) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    if report.verdict == "unchanged":
        return f"The image was examined with unsmear {__version__}, and left as it was.", []
    found, cited = report.diagnostics, []

    def named(method: str) -> str:
        words, *keys = _METHODS.get(method, (f"the {method} method",))
        cited.extend(keys)
        return f"{words} ({'; '.join(keys)})" if keys else words

    solver = found.get("solver", report.method)
    steps = f", for {found['iterations']} iterations" if "iterations" in found else ""
    sentences = [
        f"The image was deconvolved with unsmear {__version__}, using {named(solver)}{steps}."
    ]
    if found.get("without_mottle"):
        sentences.append(
            "Fine detail was then smoothed away wherever its local power in the input was that of noise."
        )
    estimator = found.get("psf_from", found.get("chosen", report.method))
    if estimator != solver:
        sentences.append(f"The point-spread function was obtained by {named(estimator)}.")
    if report.psf_width:
        width = lengths_in_words(report.psf_width, report.pixel_size, report.unit).rstrip(",")
        sentences.append(f"The point-spread function had a full width at half maximum of {width}.")
    sentences.append(
        f"The noise was {report.noise_model.capitalize()}, with a standard deviation of {report.noise:.3g}."
    )
    return " ".join(sentences), [_REFERENCES[key] for key in dict.fromkeys(cited)]
