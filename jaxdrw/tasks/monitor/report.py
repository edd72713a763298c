"""A night's scores, as `jaxdrw score` orders and prints them."""

from __future__ import annotations

import json

import numpy as np
import pandas as pd

from jaxdrw.results.display import align


def oddest_first(scores: pd.DataFrame) -> pd.DataFrame:
    """The rows by their objects' highest running score, and then by their lowest p-value."""
    objects = scores.groupby("id", sort=False)
    highest, lowest = objects["running_score"].transform("max"), objects["p_value"].transform("min")
    keys = (scores["time"], objects.ngroup(), lowest, -highest)  # NaN sorts last
    return scores.iloc[np.lexsort(keys)].reset_index(drop=True)


def with_earlier(scores: pd.DataFrame, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """The scores, with an earlier run's rows for the points that the state has since moved past."""
    if earlier is None:
        return scores
    keys = ["id", "time", "band", "value", "error"]
    scored = earlier[earlier["status"] == "ok"].drop_duplicates(keys)
    places = pd.MultiIndex.from_frame(scored[keys]).get_indexer(
        pd.MultiIndex.from_frame(scores[keys])
    )
    is_past = (places >= 0) & scores["status"].isin(["already_seen", "too_old"])
    if not (is_past := is_past & ~scores.duplicated(keys)).any():
        return scores
    return pd.concat([scores[~is_past], scored.iloc[places[is_past]]], ignore_index=True)


def by_object(scores: pd.DataFrame, most: int) -> pd.DataFrame:
    """A row for each of the first objects, with its oddest point."""
    ok = scores[scores["status"] == "ok"]
    ok = ok[ok["id"].isin(ok["id"].unique()[:most])]
    objects = ok.groupby("id", sort=False)
    oddest = ok.loc[objects["p_value"].idxmin(), ["id", "time", "band", "z", "p_value"]]
    oddest.insert(1, "points", objects.size().to_numpy())
    oddest.insert(1, "running_score", objects["running_score"].max().to_numpy())
    return oddest


def to_json(scores: pd.DataFrame, most: int, due: int) -> dict[str, object]:
    objects = json.loads(by_object(scores, most).to_json(orient="records", double_precision=15))
    counts = {"points": len(scores), "status": scores["status"].value_counts().to_dict()}
    return counts | {"due_for_refit": due, "objects": objects, "format_version": 1}


def as_text(scores: pd.DataFrame, most: int, due: int) -> str:
    shown = by_object(scores, most)
    forms = ("{}", "{:.1f}", "{}", "{:.3f}", "{}", "{:+.1f}", "{:.2g}")
    rows = [list(map(str.format, forms, row)) for row in shown.itertuples(index=False)]
    lines = ["The oddest objects, each with its oddest point:", *align([list(shown), *rows]), ""]
    counts = (f"{n:>10,}  {status}" for status, n in scores["status"].value_counts().items())
    ok = scores["p_value"].dropna()
    chance = f"{np.sum(ok < 0.01):,} have a p-value under 0.01; "
    chance += f"chance alone would give {len(ok) / 100:,.1f}."
    return "\n".join(
        [*(lines if rows else ()), "Points", *counts, chance, f"Objects due for a refit: {due:,}."]
    )
