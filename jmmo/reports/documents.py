"""A report as files."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from jmmo._names import match
from jmmo.reports import (
    conditions,
    figure_list,
    formats,
    latex,
    page,
    pictures,
    run_times,
    signed_ranks,
    workbook,
)
from jmmo.reports.comparison import Ranking
from jmmo.reports.formats import Table
from jmmo.results.storage import PathLike, export
from jmmo.sweeps.csv_text import csv_text
from jmmo.sweeps.results import StoredStudy
from jmmo.sweeps.store import FIGURES, REPORTS

_IMAGES = ("pdf", "svg", "png")
_ALIASES = {"markdown": "md", "latex": "tex", "excel": "xlsx"}


def tables(ranking: Ranking, appendix: Sequence[Table] = ()) -> list[Table]:
    """The comparisons, the run times, the appendix, and the cells that have no results."""
    rows = [
        [*entry[:2], entry.error or entry.note or "not run yet"]
        for study in ranking.studies
        for missing in [set(study.missing)]
        for entry in study._index.cells
        if entry[:2] in missing
    ]
    lacking = Table("Cells without results", ["Problem", "Algorithm", "Reason"], rows)
    return [
        *ranking.tables(),
        *signed_ranks.tables(ranking),
        *run_times.tables(ranking.findings, ranking.algorithms),
        *appendix,
        *[lacking] * bool(rows),
    ]


def suffixes(names: str | Iterable[str]) -> list[str]:
    """The file suffixes for these formats."""
    names = [names] if isinstance(names, str) else names
    matched = (match("format", name, [*REPORTS, *_IMAGES, *_ALIASES]) for name in names)
    return list(dict.fromkeys(_ALIASES.get(name, name) for name in matched))


def destination(studies: Sequence[StoredStudy], out: PathLike | None) -> Path:
    """The report's folder. One beside a study is of that study alone, which keeps it current."""
    folder = studies[0].folder if out is None else Path(out)
    if (folder / "study.json").exists() and [folder.resolve()] != [
        s.folder.resolve() for s in studies
    ]:
        if len(studies) > 1:
            raise ValueError("a report of several studies needs a folder of its own: give --out")
        warnings.warn(f"{folder} holds another study than the one reported on", stacklevel=3)
    return folder


def write(
    ranking: Ranking,
    folder: Path,
    names: str | Iterable[str],
    appendix: Sequence[Table],
    drawn: Callable[[str], object] = lambda name: None,
) -> list[Path]:
    """Write the tables in each format, then the figures, whose names `drawn` hears as they come."""
    wanted, found = suffixes(names), tables(ranking, appendix)
    about = conditions.provenance(ranking.findings)
    writers: dict[str, Callable[[], bytes]] = {
        "md": lambda: _markdown(ranking.title, about, found).encode(),
        "csv": lambda: csv_text(ranking.numbers()).encode(),
        "tex": lambda: latex.document(ranking.title, found).encode(),
        "xlsx": lambda: workbook.of(found, ranking.numbers()),
    }
    paths = {s: export(folder / f"report.{s}", writers[s]()) for s in wanted if s in writers}
    shown, images = _draw(ranking, folder / FIGURES, set(wanted) - set(writers), drawn)
    if "html" in wanted:
        curves = any("curve.n_evals" in one.scores for one in ranking.findings)
        about += " For convergence curves, run the study with a history, such as 20." * (not curves)
        text = page.render(ranking.title, about, found, shown)
        paths["html"] = export(folder / "report.html", text.encode())
    return [*(paths[suffix] for suffix in wanted if suffix in paths), *images]


def _markdown(title: str, about: str, found: Sequence[Table]) -> str:
    head = f"# {formats.markdown_text(title)}\n\n{formats.markdown_text(about)}\n"
    return "\n".join([head, *map(formats.markdown, found)])


def _draw(
    ranking: Ranking, folder: Path, wanted: set[str], drawn: Callable[[str], object]
) -> tuple[dict[str | None, list[str]], list[Path]]:
    """Each figure once: for the page, by problem; and as files, in place of any earlier ones."""
    shown: dict[str | None, list[str]] = {}
    paths: list[Path] = []
    if not wanted:
        return shown, paths
    import matplotlib

    with matplotlib.rc_context(pictures.STYLE):
        for name, problem, caption, figure in figure_list.of(ranking):
            if "html" in wanted:
                png = pictures.saved(figure, "png", 130)
                shown.setdefault(problem, []).append(page.figure(png, caption))
            for suffix in sorted(wanted - {"html"}):
                paths.append(
                    export(folder / f"{name}.{suffix}", pictures.saved(figure, suffix, 300))
                )
            drawn(name)
    current = {path.stem.partition(" ")[0] for path in paths}
    for old in (old for kind in figure_list.KINDS for old in folder.glob(f"{kind}-*")):
        if old.suffix[1:] in wanted and old.stem.partition(" ")[0] not in current:
            old.unlink()
    return shown, paths
