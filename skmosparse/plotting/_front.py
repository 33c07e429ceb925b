"""Loss against norm."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._runtime.gathering import gathered
from skmosparse.certify._certificate import Certificate, gap_scale
from skmosparse.plotting._common import (
    Fronts,
    Names,
    axes_or_new,
    legend_beside,
    mark_chosen,
    set_norm_axis,
    shortened,
    unwrap,
)

_MARKERS = "os^Dv"
#: For the supports with the most points, and for the others in turn.
_COLOURS, _GREYS = ("C0", "C1", "C2", "C3", "C4", "C9", "C8"), ("0.75", "0.35")
_LINE_ID, _SUPPORT_ID = "skmosparse-front", "skmosparse-support"


class ParetoFrontDisplay:
    """The front of training loss against norm, coloured by support, with the chosen point marked.

    The legend names the first of the main supports, and the features that enter (+) and leave (−)
    with each later one.

    Make one with :meth:`from_estimator`. Fronts that share axes get different markers.

    Parameters
    ----------
    norms, losses : ndarray of shape (k,)
    supports : ndarray of bool of shape (k, n_columns)
    best_index : int
    feature_names : sequence of str, optional
        One for each column of `supports`. The legend names the main supports.
    held_out_losses : ndarray of shape (k,), optional
    lower_bounds : ndarray of shape (k,), optional
        NaN where a point has none.
    name : str, optional
        The front's label.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    line_ : matplotlib Line2D
        The front.
    scatter_ : matplotlib PathCollection
        Its points, coloured by support.
    chosen_ : matplotlib Line2D
    held_out_line_ : matplotlib Line2D or None
    band_ : matplotlib Collection or None
        The space between the front and its lower bounds.
    """

    _standardized = False

    def __init__(
        self,
        *,
        norms: np.ndarray,
        losses: np.ndarray,
        supports: np.ndarray,
        best_index: int,
        feature_names: Names | None = None,
        held_out_losses: np.ndarray | None = None,
        lower_bounds: np.ndarray | None = None,
        name: str | None = None,
    ) -> None:
        self.norms = norms
        self.losses = losses
        self.supports = supports
        self.best_index = best_index
        self.feature_names = feature_names
        self.held_out_losses = held_out_losses
        self.lower_bounds = lower_bounds
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        certificate: Certificate | None = None,
        feature_names: Names | None = None,
        name: str | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> ParetoFrontDisplay:
        """Draw the front of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted skmosparse estimator or selector, or a pipeline or search that ends in one.
        X, y : array-like, optional
            Held-out data, whose loss is drawn too.
        sample_weight : array-like of shape (n_samples,), optional
            Weights of the held-out rows.
        offset, strata, entry : array-like of shape (n_samples,), optional
            Those of the held-out rows, for the estimators that take one.
        certificate : Certificate, optional
            From this estimator's ``certify``. Its lower bounds are drawn as a band.
        feature_names : sequence of str, optional
            The default is the names seen in ``fit``.
        name : str, optional
            The default is the value of `s_`.
        ax : matplotlib Axes, optional
        **kwargs : dict
            For the front's line.

        Returns
        -------
        ParetoFrontDisplay
        """
        if (X is None) != (y is None):
            raise ValueError("A held-out curve needs both X and y.")
        by_row = {"offset": offset, "strata": strata, "entry": entry}
        X, y, sample_weight, by_row = gathered(X, y, sample_weight, by_row)
        model, names, X = unwrap(estimator, X, feature_names)
        fronts = Fronts(model)
        front, losses = fronts.front, fronts.front.objectives[:, 0].copy()
        bounds = None if certificate is None else _bounds_by_point(certificate, losses)
        held_out = None if X is None else fronts.held_out_losses(X, y, sample_weight, by_row)
        display = cls(
            norms=front.norms,
            losses=losses,
            supports=front.in_use,
            best_index=model.best_index_,
            feature_names=names(front.columns),
            held_out_losses=held_out,
            lower_bounds=bounds,
            name=f"s = {model.s_}" if name is None else name,
        )
        display._standardized = fronts.fit.training.units is not None
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, name: str | None = None, **kwargs: Any) -> ParetoFrontDisplay:
        """Draw the stored front.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        name : str, optional
            Replaces the stored name.
        **kwargs : dict
            For the front's line.

        Returns
        -------
        self
        """
        self.ax_ = ax = axes_or_new(ax, (9.5, 5.4))
        self.figure_ = ax.figure
        name = name or self.name or "front"
        n_earlier = sum(line.get_gid() == _LINE_ID for line in ax.lines)
        marker = _MARKERS[n_earlier % len(_MARKERS)]
        (self.line_,) = ax.plot(self.norms, self.losses, gid=_LINE_ID, zorder=1)
        self.line_.set(color="0.55", linewidth=0.8, marker=marker, markersize=4, label=name)
        self.line_.set(**kwargs)
        self._draw_supports(marker, name_them=not n_earlier)

        self.held_out_line_ = self.band_ = None
        if self.held_out_losses is not None:
            style = {"color": "0.15", "linewidth": 1.2, "dashes": (5, 2, *[1, 2] * n_earlier)}
            (self.held_out_line_,) = ax.plot(
                self.norms, self.held_out_losses, label=f"{name}, held out", **style
            )
        if self.lower_bounds is not None:
            self._draw_band(self.lower_bounds, f"{name}, down to the proven bound")
        best = self.best_index
        self.chosen_ = mark_chosen(ax, self.norms[best], self.losses[best], "chosen")
        ax.annotate(
            name, (self.norms[-1], self.losses[-1]), (0, 10), textcoords="offset points", ha="right"
        )
        set_norm_axis(ax, self.norms, self.losses, self._standardized)
        ax.set_ylabel("loss")
        # An overfitted model's held-out loss can dwarf the whole front.
        if self.held_out_losses is not None:
            ceiling = max(1.5 * self.losses[0], 1.1 * self.held_out_losses[0])
            if self.held_out_losses.max() > ceiling > 0:
                ax.set_ylim(-0.03 * ceiling, ceiling)

        # Colours start afresh on each front, so that they name supports only while there is one.
        entries = {
            label: handle
            for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
            if not (n_earlier and handle.get_gid() == _SUPPORT_ID)
        }
        legend_beside(ax, handles=[*entries.values()], labels=[*entries], labelspacing=0.9)
        return self

    def _draw_supports(self, marker: str, name_them: bool) -> None:
        supports = [tuple(np.flatnonzero(support)) for support in self.supports]
        counts = Counter(filter(None, supports))
        ranked = sorted(counts, key=lambda each: (each != supports[self.best_index], -counts[each]))
        main = [each for each in counts if each in ranked[: len(_COLOURS)]]
        palette = {(): "0.55", **dict(zip(main, _COLOURS, strict=False))}
        n_changes = np.cumsum([0, *(before != after for before, after in pairwise(supports))])
        colours = [
            palette.get(each, _GREYS[k % 2]) for each, k in zip(supports, n_changes, strict=True)
        ]
        self.scatter_ = self.ax_.scatter(
            self.norms, self.losses, 22, colours, marker=marker, zorder=3
        )
        if name_them and self.feature_names is not None:
            labels = _describe(main, list(self.feature_names))
            entries = list(zip(labels, _COLOURS, strict=False))
            if len(main) < len(counts):
                entries.append((f"{len(counts) - len(main)} briefer supports", _GREYS[0]))
            for label, colour in entries:
                self.ax_.plot([], [], marker, color=colour, label=label, gid=_SUPPORT_ID)

    def _draw_band(self, bounds: np.ndarray, label: str) -> None:
        known = ~np.isnan(bounds)
        self.band_ = self.ax_.fill_between(
            self.norms, bounds, self.losses, where=known, color="C0", alpha=0.25, label=label
        )
        # A band has no width at a point that was certified alone.
        beside = np.pad(known, 1)
        alone = known & ~beside[:-2] & ~beside[2:]
        self.ax_.plot(self.norms[alone], bounds[alone], "_", color="C0", markersize=9)
        self.ax_.vlines(self.norms[alone], bounds[alone], self.losses[alone], "C0", alpha=0.5)


def _describe(supports: list[tuple[Any, ...]], names: list[str]) -> list[str]:
    """Name each support whole if all are short, and otherwise by how it differs from the last."""
    whole = [", ".join(names[j] for j in each) for each in supports]
    if max(map(len, whole), default=0) <= 45:
        return [shortened(label, 45) for label in whole]
    labels = [_listed("", [names[j] for j in supports[0]])]
    for before, after in pairwise(supports):
        entering = _listed("+ ", [names[j] for j in after if j not in before])
        leaving = _listed("− ", [names[j] for j in before if j not in after])
        labels.append("\n".join(filter(None, [entering, leaving])))
    return labels


def _listed(sign: str, names: list[str]) -> str:
    """Up to six names, two to a line."""
    shown = [shortened(name, 24) for name in names[:6]]
    if len(names) > len(shown):
        shown[-1] = f"and {len(names) - len(shown) + 1} more"
    return ",\n".join(sign + ", ".join(shown[k : k + 2]) for k in range(0, len(shown), 2))


def _bounds_by_point(certificate: Certificate, losses: np.ndarray) -> np.ndarray:
    indices = certificate.indices
    if indices.max() >= len(losses) or not np.allclose(
        losses[indices] - certificate.gaps * gap_scale(losses[indices], losses[0]),
        certificate.lower_bounds,
        rtol=1e-6,
        atol=1e-9 * losses[0],
    ):
        raise ValueError(
            "The certificate belongs to another front. Pass the model that it came from."
        )
    bounds = np.full(len(losses), np.nan)
    bounds[indices] = certificate.lower_bounds
    return bounds
