"""What the gallery does before each example."""

import warnings


def fail_on_warnings(gallery_conf, filename):
    """Make an example's warnings errors, whatever the examples before it chose to ignore."""
    for category in (UserWarning, RuntimeWarning):
        warnings.filterwarnings("error", category=category, module="__main__|skwavelm")
