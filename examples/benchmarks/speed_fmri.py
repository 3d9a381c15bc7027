"""Time and peak memory from a run's file to its maps, beside nilearn's FirstLevelModel.

The run is 91 x 109 x 91 x 300 in single precision, compressed. Each model finds its own mask,
fits six confounds and cosine drift, and writes the five maps of one contrast. Every measurement
has a new process, whose peak resident memory includes the imports. nilearn needs several GB.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from importlib import import_module
from pathlib import Path

MODULES = {"skwavelm": "skwavelm.fmri", "nilearn AR(1)": "nilearn.glm.first_level"}
MAPS = "z_score", "stat", "p_value", "effect_size", "effect_variance"


def simulate(folder, shape):
    import numpy as np

    from skwavelm.datasets import make_design, make_fmri

    data = make_fmri(shape, 300, random_state=0)
    data.imgs[0].to_filename(folder / "bold.nii.gz")
    data.events[0].to_csv(folder / "events.tsv", sep="\t", index=False)
    motion = make_design(300, (), n_confounds=6, random_state=0)
    np.savetxt(
        folder / "confounds.tsv", motion, "%g", "\t", header="\t".join("abcdef"), comments=""
    )
    return {}


def analyse(folder, name, fwhm):
    model = import_module(MODULES[name]).FirstLevelModel(t_r=2.0, smoothing_fwhm=fwhm)
    files = [str(folder / file) for file in ("bold.nii.gz", "events.tsv", "confounds.tsv")]
    warnings.simplefilter("ignore")
    start, cpu = time.perf_counter(), time.process_time()
    maps = model.fit(*files).compute_contrast("task", output_type="all")
    for kind in MAPS:
        maps[kind].to_filename(folder / f"{kind}.nii.gz")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": time.perf_counter() - start,
        "CPU seconds": time.process_time() - cpu,
        "peak MiB": peak / (2**20 if sys.platform == "darwin" else 2**10),
        "voxels": int(model.masker_.mask_img_.get_fdata().sum()),
    }


def in_new_process(*job):
    """Run a job apart. A child starts from its parent's peak memory, so this one stays small."""
    command = [sys.executable, __file__, "--job", json.dumps(job)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--shape", type=int, nargs=3, default=(91, 109, 91), help="another grid")
    parser.add_argument("--fwhm", type=float, help="smooth by this many millimetres")
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        job, folder, *arguments = options.job
        print(json.dumps({"simulate": simulate, "analyse": analyse}[job](Path(folder), *arguments)))
        return
    shape = (16, 18, 16) if options.quick else tuple(options.shape)
    with tempfile.TemporaryDirectory() as folder:
        in_new_process("simulate", folder, shape)
        rows = {name: in_new_process("analyse", folder, name, options.fwhm) for name in MODULES}

    import pandas as pd
    from _common import show

    table = pd.DataFrame(rows).T
    table.loc["ratio"] = table.iloc[0] / table.iloc[1]
    show(f"A run of shape {(*shape, 300)}, from its file to five maps", table)


if __name__ == "__main__":
    main()
