"""The best sites and the map's means, for the terminal and the notebook."""

from collections.abc import Iterator

from windshed.pipelines.headlines import Headline, HeadlineTable, Summary, percent
from windshed.pipelines.siting.summary import Rows, main_case

_MOST_SITES = 10
_LONGEST_NAME = 40


def headline(summary: Summary) -> Iterator[Headline]:
    if rows := summary.get("siting"):
        yield _best_sites(rows)
    if rows := summary.get("siting_map"):
        yield _map_means(rows)


def _best_sites(rows: Rows) -> HeadlineTable:
    case, rows = _in_main_case(rows)
    best = sorted(rows, key=lambda row: row["rank"] or len(rows))[:_MOST_SITES]
    shares = {"Gross": "capacity_factor", "Usable": "usable_capacity_factor"}
    shares |= {"P50": "p50", "P90": "p90"} if "p50" in rows[0] else {}
    cells = [
        [_short(row["site"]), *(percent(row[key]) for key in shares.values())]
        + [str(row[key] or "-") for key in ("rank", "gross_rank")]
        for row in best
    ]
    chosen = "Site" if len(best) == len(rows) else f"Best {len(best)} of {len(rows):,} sites"
    return HeadlineTable("Siting", (f"{chosen} ({case})", *shares, "Rank", "by gross"), cells)


def _map_means(rows: Rows) -> str:
    case, (row,) = _in_main_case(rows)
    gross, usable = (percent(row[f"{kind}capacity_factor"]) for kind in ("", "usable_"))
    return f"Siting map: {row['cells']:,} cells, capacity factor {gross}, usable {usable} ({case})"


def _in_main_case(rows: Rows) -> tuple[str, Rows]:
    scenario, strength = case = main_case(rows)
    name = f"{scenario}, {'unlimited grid' if strength is None else f'grid {strength:g}'}"
    return name, [row for row in rows if (row["scenario"], row["grid_strength"]) == case]


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."
