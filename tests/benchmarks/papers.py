"""Rerun the five papers' experiments into docs/papers.md: `make papers`."""

from functools import partial

import numpy as np

import unsmear
from tests import scenes
from tests.benchmarks.common import hardware, publish, save_panels, table, timed
from tests.scenes import isnr
from unsmear.numerics.fir import patch_matrix
from unsmear.restorers.cma.dispersion import supervised_filter

PICTURES = ["camera", "astronaut", "coffee", "chelsea"]
PAGE = "papers.md"


def trial(truth, blurred, method, **settings):
    """(ISNR, result)."""
    result = unsmear.restore(blurred, method, **settings)
    return isnr(truth, blurred, result.image), result


def carasso():
    rows = []
    for name in ["astronaut", "immunohistochemistry", "hubble_deep_field", "camera", "moon"]:
        truth, cells = scenes.picture(name), []
        for pair in scenes.PAPER_BLURS:
            blurred = scenes.levy_blurred(truth, *pair)
            cells.append([
                trial(truth, blurred, "apex")[0],
                trial(truth, blurred, "beak", reference=truth)[0],
                trial(truth, blurred, "secb", psf=scenes.levy_psf(truth.shape, *pair))[0],
                scenes.tuned_wiener(truth, blurred, scenes.levy_transfer(truth.shape, *pair)),
            ])  # fmt: skip
        rows.append((name, np.array(cells)))
    rows.append(("mean", np.mean([cells for _, cells in rows], axis=0)))
    text = [
        [name, *(" / ".join(f"{x:.1f}" for x in cell) for cell in cells)] for name, cells in rows
    ]
    publish(PAGE, "carasso", table(["(α, β)", *map(str, scenes.PAPER_BLURS)], text))
    truth = scenes.picture("astronaut")
    printed = ["BEAK: 0.05, 0.557", "BEAK: 0.0433, 0.752", "APEX: 0.001, 1.0", "APEX: 0.01, 0.769"]
    found = []
    for pair, theirs in zip(scenes.PAPER_BLURS, printed, strict=True):
        blurred = scenes.levy_blurred(truth, *pair)
        ours = (unsmear.fit(blurred, "beak", reference=truth), unsmear.fit(blurred, "apex"))
        found.append(
            [pair, theirs, *("{alpha:.2g}, {beta:.2f}".format(**m.diagnostics) for m in ours)]
        )
    publish(PAGE, "detected", table(["True (α, β)", "Published", "`beak`", "`apex`"], found))
    blurred = scenes.levy_blurred(truth, 0.001, 1.0)
    false = unsmear.march(blurred, "secb", (0.6, 0), alpha=0.1, beta=0.5, K=0.65).images
    row = {"sharp": truth, "blurred": blurred, "apex": unsmear.restore(blurred, "apex").image}
    save_panels("carasso", [row | {"false PSF, t = 0.6": false[0], "false PSF, t = 0": false[1]}])


def on_cut_outs(method, bsnr, told=True, elliptic=True, **settings):
    """For each picture: (ISNR, percent MSE of equation 26, seconds, result, truth, blurred)."""
    for name in PICTURES:
        truth, support = scenes.cut_out(name, elliptic)
        blurred = scenes.mirrored(truth, scenes.geometric(), bsnr)
        settings |= {"support": support} if told else {}
        seconds, (gain, result) = timed(partial(trial, truth, blurred, method, **settings))
        error = 100 * (
            1 - np.vdot(truth, result.image) ** 2 / (truth**2).sum() / (result.image**2.0).sum()
        )
        yield gain, error, seconds, result, truth, blurred


def kundur_and_ong():
    rows = [
        [
            f"`{method}`, {label}",
            *(np.mean([run[0] for run in on_cut_outs(method, b, **s)]) for b in (None, 60, 40, 30)),
        ]
        for method, label, s in [
            ("nas-rif", "true support", {}),
            ("nas-rif", "true support, the paper's iteration", {"optimiser": "cg"}),
            ("nas-rif", "no support given", {"told": False}),
            ("nas-rif-enhanced", "no support given", {"told": False}),
        ]
    ]
    boxes = [
        max(
            np.abs(np.subtract(run[3].report.diagnostics["support_box"], (32, 160))).max()
            for run in on_cut_outs("nas-rif", bsnr, told=False, elliptic=False)
        )
        for bsnr in (None, 60, 40, 30)
    ]
    rows.append(["a rectangle's support: largest error, in pixels", *boxes])
    publish(PAGE, "nas-rif", table(["ISNR, dB", "no noise", "60 dB", "40 dB", "30 dB"], rows))
    printed = {
        "nas-rif": "4.8e7",
        "ibd": "6.1e8",
        "lane-cg": "did not converge",
        "annealing": "1.3e12",
    }
    rows, panels = [], {}
    for method, multiplications in printed.items():
        clean, noisy = (list(on_cut_outs(method, bsnr)) for bsnr in (None, 40))
        errors = [f"{np.mean([run[1] for run in runs]):.2g}" for runs in (clean, noisy)]
        rows.append(
            [f"`{method}`", multiplications, *errors, f"{np.median([r[2] for r in noisy]):.2f}"]
        )
        panels |= {"sharp": noisy[1][4], "blurred, 40 dB": noisy[1][5], method: noisy[1][3].image}
    header = ["Method", "Published multiplications", "MSE %, no noise", "MSE %, 40 dB", "Seconds"]
    publish(PAGE, "baselines", table(header, rows))
    save_panels("kundur", [panels])
    (*_, box, truth, blurred), (*_, mask, _, _) = (
        list(on_cut_outs(method, 40, told=False))[3] for method in ("nas-rif", "nas-rif-enhanced")
    )
    row = {"sharp": truth, "blurred, 40 dB": blurred, "nas-rif": box.image, "enhanced": mask.image}
    save_panels("ong", [row | {"its support": truth.max() * mask.model.state["support"]}])


def vural():
    def mean(levels, beta, bsnr=None):
        gains = []
        for name in PICTURES:
            truth = scenes.few_levels(name, levels)
            blurred = scenes.mirrored(truth, scenes.scatter(beta), bsnr)
            patches = patch_matrix(blurred - blurred.mean(), 5, np.nonzero(truth > -1))
            best = (patches @ supervised_filter(patches, truth.ravel())).reshape(truth.shape)
            gains.append([
                trial(truth, blurred, "cma")[0],
                trial(truth, blurred, "cma", finish=False, levels=levels)[0],
                trial(truth, blurred, "cma", finish=False, levels=levels, update="pixel")[0],
                isnr(truth, blurred, best + truth.mean()),
            ])  # fmt: skip
        return np.mean(gains, axis=0)

    printed = {2: "19.93", 4: "13.66", 8: "10.56", 16: "6.12"}
    rows = [[n, beta, "none", p, *mean(n, beta)] for beta in (1, 2) for n, p in printed.items()]
    rows += [[4, 1, b, p, *mean(4, 1, b)] for b, p in {50: "13.35", 40: "10.75", 30: "4.2"}.items()]
    header = [
        "Levels",
        "β",
        "BSNR",
        "Published",
        "`cma`",
        "No finish",
        "No finish, pixel update",
        "Supervised 5×5",
    ]
    publish(PAGE, "cma", table(header, rows))
    truth = scenes.few_levels("astronaut", 4)
    blurred = scenes.mirrored(truth, scenes.scatter(1), 40)
    save_panels(
        "vural",
        [
            {
                "4 levels": truth,
                "blurred, 40 dB": blurred,
                "cma": unsmear.restore(blurred, "cma").image,
            }
        ],
    )


def may():
    paper = {
        "optimiser": "gradient-projection",
        "warm_up": 0,
        "weighted": False,
        "window": 3,
        "alpha": 0.01,
    }
    rows = []
    for label, psf, bsnr, printed in [
        ("1×9 Gaussian", scenes.ROW_GAUSSIAN, 10, "3.06"),
        ("1×9 Gaussian", scenes.ROW_GAUSSIAN, 20, "0.90 / 2.15"),
        ("1×9 Gaussian", scenes.ROW_GAUSSIAN, 30, "3.54"),
        ("5×5 pill-box", scenes.PILL_BOX, 20, "2.19"),
        ("5×5 pill-box", scenes.PILL_BOX, 30, "4.28"),
    ]:
        gains = []
        for truth in map(scenes.reduced, PICTURES):
            blurred, transfer = scenes.periodic(truth, psf, bsnr)
            variants = [paper | {"warm_up": 10**4, "beta": 1}, paper | {"update": "fixed"}, {}]
            ours = [trial(truth, blurred, "adaptive-bounds", psf=psf, **v)[0] for v in variants]
            gains.append([*ours, scenes.tuned_wiener(truth, blurred, transfer)])
        rows.append([label, bsnr, printed, *(f"{gain:.2f}" for gain in np.mean(gains, axis=0))])
    header = [
        "Blur",
        "BSNR",
        "Published",
        "No bounds",
        "The paper's settings",
        "Default",
        "Tuned Wiener",
    ]
    publish(PAGE, "bounds", table(header, rows))
    rows = [["published (Cameraman)", "6.39", "8e-16", "", ""]]
    for name in reversed(PICTURES):
        truth = scenes.reduced(name)
        blurred, transfer = scenes.periodic(truth, scenes.PILL_BOX, 30)
        gain, result = trial(truth, blurred, "adaptive-bounds-blind")
        error = f"{scenes.psf_error(result.psf, scenes.PILL_BOX):.3f}"
        from_delta = trial(truth, blurred, "adaptive-bounds-blind", start="delta")[0]
        rows.append([name, gain, error, scenes.tuned_wiener(truth, blurred, transfer), from_delta])
    publish(
        PAGE, "blind", table(["Picture", "ISNR", "PSF error", "Tuned Wiener", "From a delta"], rows)
    )
    save_panels(
        "may", [{"sharp": truth, "pill-box, 30 dB": blurred, "adaptive-bounds-blind": result.image}]
    )


def fit_times():
    framed = scenes.mirrored(np.pad(scenes.cut_out("camera")[0], 32), scenes.geometric())
    boxed = scenes.periodic(scenes.reduced("camera"), scenes.PILL_BOX, 30)[0]
    cases = {
        "apex": (boxed, {}),
        "nas-rif": (framed, {}),
        "nas-rif-enhanced": (framed, {}),
        "cma": (scenes.mirrored(scenes.few_levels("camera", 4), scenes.scatter(1)), {}),
        "adaptive-bounds": (boxed, {"psf": scenes.PILL_BOX}),
        "adaptive-bounds-blind": (boxed, {}),
    }
    from skimage.restoration import richardson_lucy

    peer, _ = timed(lambda: richardson_lucy(boxed / 255, scenes.PILL_BOX, 100), 3)
    times = {
        m: timed(lambda m=m, i=i, s=s: unsmear.fit(i, m, **s), 2)[0] for m, (i, s) in cases.items()
    }
    rows = [[f"`{method}`", f"{seconds:.2f}", seconds / peer] for method, seconds in times.items()]
    header = ["Fit at 256²", "Seconds", "Over 100 iterations of scikit-image's `richardson_lucy`"]
    publish(PAGE, "times", f"{table(header, rows)}\n\nOn {hardware()}.")


if __name__ == "__main__":
    for experiment in (carasso, kundur_and_ong, vural, may, fit_times):
        experiment()
