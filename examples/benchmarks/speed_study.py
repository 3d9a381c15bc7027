"""Time and peak memory from a BIDS study to its group map, beside nilearn.

Ten subjects have one compressed run of 150 volumes each, on the grid of the MNI template at 3 mm.
Both libraries fit six confounds and cosine drift in the dataset's masks, with their default noise,
keep every subject's model, and write the group's z map. Each has a new process with one thread. The
times leave out the imports; the memory is given with them and without. The command, if asked for,
holds one subject at a time and also writes every subject's maps and report, so it has no peer.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

SIDES = "skwavelm", "nilearn AR(1)", "the command"


def simulate(folder, n_subjects, shape, n_volumes):
    from skwavelm.datasets import write_bids_study

    write_bids_study(folder, n_subjects, shape=tuple(shape), n_volumes=n_volumes, random_state=0)
    return {}


def by_models(folder, from_bids, second_level):
    models, *data = from_bids(
        folder, "demo", mask_img="derivatives", derivatives_folder="derivatives/fmriprep"
    )
    for model, *own in zip(models, *data, strict=True):
        model.fit(*own)
    z = second_level().fit(models).compute_contrast(first_level_contrast="task")
    z.to_filename(f"{folder}/z.nii.gz")


def peak_memory():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def analyse(folder, side):
    if side == "nilearn AR(1)":
        from nilearn.glm.first_level import first_level_from_bids
        from nilearn.glm.second_level import SecondLevelModel
    else:
        from skwavelm.fmri import SecondLevelModel, first_level_from_bids
    job = partial(by_models, folder, first_level_from_bids, SecondLevelModel)
    if side == "the command":
        from skwavelm._cli import main

        options = "--subject", "all", "--contrast", "task", "--out", f"{folder}/out"
        job = partial(main, ["fmri", f"{folder}/derivatives/fmriprep", *options])
    warnings.simplefilter("ignore")
    start, imported = time.process_time(), peak_memory()
    if job():
        sys.exit("The command failed.")
    return {
        "CPU seconds": time.process_time() - start,
        "peak MiB": peak_memory(),
        "beyond the imports": peak_memory() - imported,
    }


def in_new_process(*job):
    command = [sys.executable, __file__, "--job", json.dumps(job)]
    threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
    output = subprocess.check_output(command, text=True, env=os.environ | threads)
    return json.loads(output.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--shape", type=int, nargs=3, default=(65, 77, 65), help="another grid")
    parser.add_argument("--volumes", type=int, default=150, help="another length of run")
    parser.add_argument("--command", action="store_true", help="time the command too")
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        job, *arguments = options.job
        print(json.dumps({"simulate": simulate, "analyse": analyse}[job](*arguments)))
        return
    n_subjects, shape = (2, (8, 8, 6)) if options.quick else (10, tuple(options.shape))
    with tempfile.TemporaryDirectory() as folder:
        in_new_process("simulate", folder, n_subjects, shape, options.volumes)
        sides = SIDES if options.command or options.quick else SIDES[:2]
        rows = {side: in_new_process("analyse", folder, side) for side in sides}

    import pandas as pd
    from _common import show

    table = pd.DataFrame(rows).T
    table.loc["skwavelm / nilearn"] = table.iloc[0] / table.iloc[1]
    show(f"{n_subjects} subjects on a grid of {shape}", table)


if __name__ == "__main__":
    main()
