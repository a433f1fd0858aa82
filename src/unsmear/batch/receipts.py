"""The receipt of a batch's output. Unlike an unfinished Zarr, it stays good from release to release."""

import hashlib
from dataclasses import replace

from unsmear.batch.files import FileJob
from unsmear.batch.state import Receipt, stamp
from unsmear.io.reading import files_of

# Stored receipts were signed with this release's number, so every later one signs with it too.
SIGNED_AS = "0.1.0"


def receipt_for(job: FileJob) -> Receipt:
    """It matches only for the same files and settings. What goes into it is a stored format."""
    request, inputs = job.request, [job.source, *([job.shared[1]] if job.shared else [])]
    files = [*(file for path in inputs for file in files_of(path)), *request.files]
    settings = (
        replace(request, overwrite=False, memory=None, models=(), parameters={}),
        sorted(request.named_parameters.items())
        + request.later_settings
        + [("fit", "alone")] * job.alone,
        job.source.name,
        [path.name for path in job.outputs.paths],
    )
    work = repr((SIGNED_AS, [stamp(file) for file in files], settings))
    return Receipt(job.outputs.image, hashlib.sha256(work.encode()).hexdigest())
