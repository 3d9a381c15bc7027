"""The groups of options of ``skwavelm fmri``."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from cyclopts import Group, Parameter, validators

from .._options import Level, Method, Noise, Several

if TYPE_CHECKING:
    from ...fmri._bids import Files

Paths = Annotated[tuple[Path, ...], Parameter(consume_multiple=True, show_default=False)]
_Positive = Annotated[float, Parameter(validator=validators.Number(gt=0))]


@Parameter(name="*", group=Group("A BIDS derivatives folder", sort_key=1))
@dataclass(frozen=True)
class Dataset:
    """Which runs of a dataset to take.

    Parameters
    ----------
    subject
        One label, or for a study with a group map several, or all. A subject's sessions and runs
        are combined.
    task
        The task, if there are several.
    space
        The space, if there are several; none for files that name no space.
    select
        Further parts that the file names must have, such as ses-1, res-2 or hemi-L. Several of
        one kind, as in run-1 run-3, are all taken.
    raw
        The raw dataset, which has the events, if it does not hold the derivatives folder.
    """

    subject: Several = ()
    task: str | None = None
    space: str | None = None
    select: Several = ()
    raw: Path | None = None


@Parameter(name="*", group=Group("The design", sort_key=2))
@dataclass(frozen=True)
class DesignOptions:
    """How the runs are prepared and modelled.

    Parameters
    ----------
    hrf
        The response: glover or spm (also as in "glover + derivative"), poisson, gamma or
        glover1999.
    fir_delays
        Instead of a response, a regressor for each of these delays, in volumes. They are named
        as in face_delay_2.
    drift
        The model of slow drift. cosine is nilearn's, and leaves a little of a steep ramp, which
        the others remove. The polynomial is a straight line.
    high_pass
        The frequency in hertz below which changes are drift.
    slice_time_ref
        The time that a volume stands for, as a share of the repetition time. By default from
        StartTime in the sidecar, or 0.
    confound_columns
        Names or patterns such as "trans_?". By default all; of an fMRIPrep table, the six motion
        parameters and the non-steady-state volumes.
    max_fd
        Censor volumes whose framewise_displacement in the confounds is above this, in millimetres.
    fwhm
        Smooth by a Gaussian of this width, in millimetres.
    mesh
        The surface under GIFTI or CIFTI runs, or the left and the right one, for smoothing and
        clusters.
    no_scaling
        Keep the data's units. By default each voxel is scaled to percent of its mean.
    """

    hrf: str = "glover"
    fir_delays: Annotated[
        tuple[float, ...], Parameter(consume_multiple=True, show_default=False)
    ] = ()
    drift: Literal["cosine", "cosine+trend", "polynomial", "gaussian", "wavelet", "none"] = "cosine"
    high_pass: _Positive = 0.01
    slice_time_ref: float | None = None
    confound_columns: Several = ()
    max_fd: _Positive | None = None
    fwhm: float | None = None
    mesh: Paths = ()
    no_scaling: bool = False


@Parameter(name="*", group=Group("Noise and thresholds", sort_key=3))
@dataclass(frozen=True)
class Inference:
    """How the contrasts are tested.

    Parameters
    ----------
    method
        The regressor, as in `skwavelm fit`.
    noise
        The noise model. By default, wls takes auto; stationary assumes that the noise does not
        wander, and white gives ordinary least squares.
    pool
        Learn from all voxels which noise models are common, and which volumes are noisy. This is
        the default for auto and stationary noise. --no-pool finds less in short runs, and is a
        little safer in voxels whose noise is unusual.
    robust
        errors allows for outliers and a changing scale in the error bars only, and so weights no
        volumes. weights also gives each voxel's own outliers less weight. off does neither.
    susan
        For prewhiten: average the autocorrelations over like voxels, with this standard deviation
        in millimetres, such as 8.
    threshold
        Control the false discovery rate; or the family-wise error rate by Bonferroni's rule, or
        by permutation with the maximum statistic or the cluster mass.
    alpha
        The error rate to control.
    one_sided
        Look only for positive effects.
    resamples
        The number of permutations.
    seed
        Their random seed.
    posterior
        Also map the probability that each effect is above this size.
    whiteness
        Also map the whiteness of the residuals, which is slow. The report always checks a sample.
    """

    method: Method = "wls"
    noise: Noise | None = None
    pool: Annotated[bool | None, Parameter(negative="--no-pool")] = None
    robust: Literal["errors", "weights", "off"] | None = None
    threshold: Literal["fdr", "bonferroni", "max", "cluster"] = "fdr"
    alpha: Level = 0.05
    one_sided: bool = False
    resamples: int = 999
    seed: Annotated[int, Parameter(validator=validators.Number(gte=0))] = 0
    posterior: float | None = None
    whiteness: bool = False
    susan: _Positive | None = None


@Parameter(name="*", group=Group("Pictures and cluster tables", sort_key=4))
@dataclass(frozen=True)
class Listing:
    """How the results are shown.

    Parameters
    ----------
    background
        The anatomy to draw on. By default, the mean image.
    min_cluster
        The fewest voxels of a cluster in the tables. The maps keep all.
    peak_distance
        The millimetres between the peaks that are listed for a cluster.
    """

    background: Path | None = None
    min_cluster: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 1
    peak_distance: _Positive = 8.0


def _check_jobs(_: type, jobs: int) -> None:
    if jobs < 1 and jobs != -1:
        raise ValueError("It must be at least 1, or -1 for all cores.")


@Parameter(name="*", group=Group("A study of several subjects", sort_key=5))
@dataclass(frozen=True)
class Study:
    """The group step, and how the subjects are shared out.

    Parameters
    ----------
    covariates
        Columns of participants.tsv to allow for and test. Text becomes indicators, as in sex_M.
    participants
        The table of covariates, if it is not the dataset's participants.tsv.
    group_contrast
        Expressions in the covariates, to test beside the group mean. By default each on its own.
    jobs
        The number of subjects to analyse at once.
    scheduler
        The address of a Dask cluster to analyse them on. Its workers need one thread each, and
        the same paths.
    """

    covariates: Several = ()
    participants: Path | None = None
    group_contrast: Several = ()
    jobs: Annotated[int, Parameter(validator=_check_jobs)] = 1
    scheduler: str | None = None


class Request(NamedTuple):
    """The arguments that decide a subject's results."""

    named: "Files"
    keep: list[Path]
    t_r: float | None
    contrasts: tuple[str, ...]
    dataset: Dataset
    design: DesignOptions
    inference: Inference
    listing: Listing

    @property
    def subjects(self) -> list[str]:
        """The labels after --subject, each once. Commas separate them too."""
        labels = (label for word in self.dataset.subject for label in word.split(","))
        return list(dict.fromkeys(label.strip().removeprefix("sub-") for label in labels if label))
