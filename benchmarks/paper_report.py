"""Tables and performance profiles from the runs of paper.py."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from skmosparse.metrics import performance_profiles

# Each measure's title, and whether greater is better.
MEASURES = {
    "purity": ("Purity", True),
    "gamma": ("Γ-spread", False),
    "delta": ("Δ-spread", False),
    "hypervolume": ("Hypervolume", True),
}


def distinct(rows, key):
    return list(dict.fromkeys(row[key] for row in rows))


def scores(rows, measure, starts, pick=max):
    """A row for each problem and a column for each start, from its most or least pure seed."""
    seeds = {}
    for row in rows:
        seeds.setdefault((row["problem"], row["start"]), []).append(row)
    return np.array(
        [
            [
                pick(seeds[problem, start], key=lambda row: row["purity"])[measure]
                for start in starts
            ]
            for problem in distinct(rows, "problem")
        ]
    )


def families(rows):
    for family in distinct(rows, "family"):
        own = [row for row in rows if row["family"] == family]
        yield family, own, distinct(own, "start")


def tables(rows):
    parts = []
    for family, own, starts in families(rows):
        volumes = scores(own, "hypervolume", starts)
        summary = {
            "Mean purity": scores(own, "purity", starts).mean(axis=0),
            "Median Γ-spread": np.median(scores(own, "gamma", starts), axis=0),
            "Median Δ-spread": np.median(scores(own, "delta", starts), axis=0),
            "Mean hypervolume": volumes.mean(axis=0),
            "Least hypervolume": volumes.min(axis=0),
            "Share with hypervolume ≥ 0.99": (volumes >= 0.99).mean(axis=0),
            "Mean seconds": scores(own, "seconds", starts).mean(axis=0),
            "Share cut at max_time": (scores(own, "stop_reason", starts) == "max_time").mean(
                axis=0
            ),
        }
        if len(distinct(own, "seed")) > 1:
            summary["Mean purity, worst seed"] = scores(own, "purity", starts, min).mean(axis=0)
        parts.append(table(f"{len(volumes)} {family} problems", starts, summary))
        parts.append(table(f"SFSD against MOSD alone, {family}", starts, against_mosd(own, starts)))
        for measure in ("purity", "hypervolume"):
            by_group = {
                group: scores([r for r in own if r["group"] == group], measure, starts).mean(axis=0)
                for group in distinct(own, "group")
            }
            parts.append(table(f"Mean {measure}, {family}", starts, by_group))
    return "\n".join(parts)


def against_mosd(rows, starts):
    lines = {}
    for title, measure, average in [
        ("Mean hypervolume", "hypervolume", np.mean),
        ("Mean purity", "purity", np.mean),
        ("Median Γ-spread", "gamma", np.median),
        ("Median points", "n_points", np.median),
    ]:
        for method, prefix in (("SFSD", ""), ("MOSD", "mosd_")):
            lines[f"{title}, {method}"] = average(scores(rows, prefix + measure, starts), axis=0)
    ahead = scores(rows, "hypervolume", starts) > scores(rows, "mosd_hypervolume", starts)
    return lines | {"Share where SFSD has more hypervolume": ahead.mean(axis=0)}


def table(title, starts, lines):
    text = f"| {title} | {' | '.join(starts)} |\n|---|{'---:|' * len(starts)}\n"
    for name, values in lines.items():
        text += f"| {name} | {' | '.join(f'{value:.3f}' for value in values)} |\n"
    return text


def draw_profiles(rows, folder):
    for family, own, starts in families(rows):
        starts = [start for start in starts if "tau0" not in start]  # as in the paper's figures
        figure = Figure(figsize=(12, 3.2), layout="constrained")
        panels = figure.subplots(1, 4, sharey=True)
        for axes, (measure, (title, greater)) in zip(panels, MEASURES.items(), strict=True):
            table = scores(own, measure, starts)
            factors, shares = performance_profiles(table, greater_is_better=greater)
            # A few very large factors would squeeze all the rest against the axis.
            end = 1 + 1.05 * max(np.quantile(factors, 0.9) - 1, 1e-4)
            steps = np.append(factors, max(end, factors[-1]))
            styles = ("-", "--", "-.", ":", "-")
            for start, share, style in zip(starts, shares.T, styles, strict=False):
                axes.step(steps, np.append(share, share[-1]), style, where="post", label=start)
            axes.set(title=title, xlabel="factor from the best", xlim=(1, end), ylim=(0, 1.02))
            axes.xaxis.set_major_locator(MaxNLocator(4))
            axes.ticklabel_format(useOffset=False)
        panels[0].set_ylabel(f"share of {len(table)} {family} problems")
        panels[-1].legend(loc="lower right")
        figure.savefig(folder / f"profiles-{family}.png", dpi=110)
