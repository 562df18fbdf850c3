"""The outcome of an unfolding."""

from dataclasses import dataclass
from html import escape

from odl_mrt._basics.checks import Array
from odl_mrt._basics.warnings import UnfoldingWarning, warn_caller
from odl_mrt.unfolding.layout import Layout


@dataclass(frozen=True, repr=False, eq=False)
class UnfoldingResult:
    """Unfolded values, and whether the data confirm them.

    This library's operators and functions take it in place of its `values`, and then warn with
    `UnfoldingWarning` unless it is `reliable`.

    Attributes
    ----------
    values
        The unfolded array, of the readings' shape; float32 if they were, else float64.
    fold_counts
        The int64 number of periods 2λ added to each reading. Dead readings, and samples taken in
        mid-fold, are interpolated instead.
    reliable_rows
        The verdict on each projection: the readings' shape without the detector axis.
    anchored
        False if some projection is known only up to a multiple of 2λ.
    reliable_up_to_constant
        Whether every check passed but those on that multiple, which may differ between rows.
    reason
        What the verdict rests on, or what went wrong and what to try.
    method
        The method that gave the values; several are joined by ``+``.
    order
        The highest order of differences used, if any.
    threshold, bandwidth
        λ and Ω as used: given, corrected or estimated.
    proven
        Whether a theorem covers the result. `reason` then names what the proof rests on.
    suspect
        A mask of the samples on which the doubts fall; `plotting.plot_unfolding` shows it.
    """

    values: Array
    fold_counts: Array
    reliable_rows: Array
    anchored: bool
    reliable_up_to_constant: bool
    reason: str
    method: str
    order: int | None
    threshold: float
    bandwidth: float | None
    proven: bool = False
    suspect: Array | None = None
    _layout: Layout | None = None

    @property
    def reliable(self) -> bool:
        """Whether wrong folds are expected to change the image by under 1%. It is not a proof."""
        return bool(self.reliable_rows.all())

    def _trusted_values(self) -> Array:
        """Return `values` to a function that was given the whole result, and warn if in doubt."""
        if not self.reliable:
            warn_caller(f"The unfolding is doubtful. {self.reason}", UnfoldingWarning)
        return self.values

    def __repr__(self) -> str:
        return (
            f"UnfoldingResult(shape={self.values.shape}, method={self.method!r}, "
            f"reliable={self.reliable}, reason={self.reason!r})"
        )

    def _repr_html_(self) -> str:
        verdict = "reliable up to a constant" if self.reliable_up_to_constant else "doubtful"
        facts = {
            "Verdict": ("reliable" if self.reliable else verdict) + ", and proven" * self.proven,
            "Reason": self.reason,
            "Projections passed": f"{self.reliable_rows.sum()} of {self.reliable_rows.size}",
            "Method": self.method + (f", order {self.order}" if self.order else ""),
            "Threshold λ": f"{self.threshold:.6g}",
            "Bandwidth Ω": "none" if self.bandwidth is None else f"{self.bandwidth:.6g}",
            "Values": f"{self.values.shape}, {self.values.min():.4g} to {self.values.max():.4g}",
            "Fold counts": f"{self.fold_counts.min()} to {self.fold_counts.max()}",
        }
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(row.format(name, escape(text)) for name, text in facts.items())
        return f"<table><caption>UnfoldingResult</caption>{rows}</table>"
