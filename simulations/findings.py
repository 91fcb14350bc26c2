"""What a fit's checks found."""

import proxeb_arviz as pe


def would_be_refused(idata, code):
    """Whether a fit that accepted this code needed to."""
    return any(finding.code == code for finding in pe.diagnose(idata))
