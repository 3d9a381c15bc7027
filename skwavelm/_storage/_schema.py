"""What the stored names mean in today's code. Stored names never change; the code may."""

from typing import Any

#: Each kind of record, and the private class that it is loaded as.
CLASSES = {
    "layout": "_problem._layout.Layout",
    "timeline": "_problem._timeline.Timeline",
    "step": "_problem._clock.Step",
    "drift": "_problem._drift.Drift",
    "holes": "_problem._targets.Pattern",
    "grid": "_estimators._grid.Grid",
    # A fit
    "fit": "_solvers._fit.Fit",
    "noise fit": "_solvers._fit.NoiseFit",
    "group": "_solvers._fit.Group",
    "estimates": "_bands._estimates.Estimates",
    "kept rows": "_bands._kept.Kept",
    # Sets of noise models
    "family": "noise._family.Family",
    "catalogue": "noise._catalogue.Catalogue",
    "autoregressions": "_solvers.time_domain._partials.Autoregressions",
    "noise with peaks": "_robust._peaks.WithPeaks",
    "memory range": "_solvers.bayes._prior.MemoryRange",
    # Methods and their options
    "wavelet reml": "_solvers.wls._reml.WaveletREML",
    "robust reml": "_solvers.wls._robust.RobustREML",
    "pairwise reml": "_solvers.wls._pairwise.PairwiseREML",
    "fadili": "_solvers.wls._fadili.Fadili",
    "exact gls": "_solvers._gls.ExactGLS",
    "arls": "_solvers.time_domain._arls.ARLS",
    "prewhiten": "_solvers.time_domain._prewhiten.Prewhiten",
    "autocorrelation options": "_solvers.time_domain._autocorrelation.AutocorrelationOptions",
    "smoothed autocorrelation": "_solvers.time_domain._smoothing.Smoothed",
    "bayes": "_solvers.bayes._solver.Bayes",
    "priors": "_solvers.bayes._prior.Priors",
    "sampler options": "_solvers.bayes._draws.Schedule",
    # Results and operators
    "posterior contrast": "_estimators._bayes_posterior.PosteriorContrast",
    "marginal posterior": "_solvers.bayes._inference.Marginal",
    "cramer-rao bounds": "_estimators._wls._Bounds",
    "likelihood scorer": "model_selection._score._LogLikelihoodScorer",
    "susan": "smoothing._Susan",
    "wavelet level": "wavelet._levels.Level",
    "filter bank": "wavelet._filters.FilterBank",
    # fMRI
    "subject": "fmri._subjects.Subject",
    "fmri run": "fmri._run.RunFit",
    "thresholded": "fmri._thresholds.Thresholded",
    "volumes": "fmri._scans.Volumes",
    "gifti": "fmri._surfaces.Gifti",
    "hemispheres": "fmri._surfaces.Hemispheres",
    "cifti": "fmri._surfaces.Cifti",
    "surfaces": "fmri._surfaces.Surfaces",
    "resampled volumes": "fmri._grids.Resampled",
    "columns": "fmri._scans.Columns",
}

# The next two are keyed by a kind of record or the name of a class, whose subclasses inherit.

#: Attributes that were renamed, as {stored name: attribute}. Keys of `extra` count as such.
RENAMED: dict[str, dict[str, str]] = {
    "estimates": {"surprise": "prior_residuals"},
    "prewhiten": {"recipe": "options"},
}

#: Attributes that older pickles lack, with the value that keeps their behaviour. One that is not
#: listed takes the default of the estimator's parameter, or of the field, or the class attribute.
ADDED: dict[str, dict[str, Any]] = {
    "WLSRegressor": {"robust": False, "whiten": True},
    "wavelet reml": {"together": False},
    "autocorrelation options": {"compact": False},
}
