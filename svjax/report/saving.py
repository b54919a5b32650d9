"""The files of a study."""

from pathlib import Path

from svjax import files
from svjax.report.tables import as_latex, as_markdown
from svjax.studies.result import Study

STUDY_FILES = ("estimates.parquet", "summary.csv", "tables.md", "tables.tex", "manifest.json")


def save_study(study: Study, folder: Path) -> None:
    with files.replacing(folder / "estimates.parquet") as scratch:
        study.estimates.to_parquet(scratch, index=False, row_group_size=16_384)
    files.write_text(folder / "summary.csv", study.summary.to_csv(index=False, float_format="%.8g"))
    files.write_text(folder / "tables.md", as_markdown(study.summary))
    files.write_text(folder / "tables.tex", as_latex(study.summary))
    files.write_json(folder / "manifest.json", study.manifest)
    if "seconds" in study.summary:
        from svjax.report.figures import recovery_figures

        for name, figure in recovery_figures(study.summary, study.estimates).items():
            for kind in ("png", "pdf"):
                with files.replacing(folder / f"{name}.{kind}") as scratch:
                    figure.savefig(scratch, format=kind, dpi=110)
