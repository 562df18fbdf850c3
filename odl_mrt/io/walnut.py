"""The paper's walnut, through ODL's download."""

from pathlib import Path

import numpy as np

from odl_mrt.io._corrections.estimates import estimate_air
from odl_mrt.io._options import Options
from odl_mrt.io.scan import Scan
from odl_mrt.preprocessing.dead import fill
from odl_mrt.preprocessing.slab import Slab


def download_walnut() -> Scan:
    """Return the FIPS walnut at full size: 1200 fan-beam views of 2296 pixels, in mm.

    ODL fetches it at the first call and keeps it under ``ODL_HOME`` (by default ``~/.odl``).
    The logarithm and the geometry are ODL's; the air level is subtracted.

    The data are by Hämäläinen, Harhanen, Kallonen, Kujanpää, Niemi and Siltanen (2015),
    doi:10.5281/zenodo.1254206, under CC BY 4.0.
    """
    from odl.contrib.datasets import util
    from odl.contrib.datasets.ct import fips
    from scipy.io.matlab import MatReadError

    try:
        with np.errstate(divide="ignore"):
            values = np.array(fips.walnut_data(), float, order="C")
    except (OSError, ValueError, MatReadError) as error:
        # ODL keeps a download that broke off, and never tries again while it is there.
        kept = Path(util.get_data_dir(), fips.DATA_SUBSET, "walnut.mat")
        advice = f"delete {kept} and try again" if kept.exists() else "check the connection"
        raise OSError(f"could not get the walnut ({error}); {advice}") from error
    dead, notes = ~np.isfinite(values), list[str]()
    fill(values[:, None], dead[:, None])
    values -= np.reshape(
        estimate_air(Slab.of(values[:, None]), Options(), notes, counted=False), (-1, 1)
    )
    return Scan(
        values, fips.walnut_geometry(), dead=dead if dead.any() else None, notes=tuple(notes)
    )
