import re
from pathlib import Path

import pandas as pd

STUDY = ["study", "-m", "model.rho=-0.5,0.4", "estimator=mixture", "estimator.m=2", "T=300", "replications=40"]


def test_the_page_is_whole_in_itself_and_can_be_rebuilt(cli):
    cli(*STUDY, "out=run")
    page = Path("run/report.html").read_text()
    assert f"svjax {' '.join(STUDY)}</pre>" in page
    assert f"{pd.read_csv('run/summary.csv')['rmse'][0]:.3f}" in page
    assert [link[:14] for link in re.findall(r'(?:src|href)="([^#"]+)', page)] == ["data:image/png"] * 3
    assert len(list(Path("run/figures").glob("*.pdf"))) == len(list(Path("run/figures").glob("*.png"))) == 3

    for name in ("report.html", "summary.csv", "manifest.json"):
        Path("run", name).unlink()
        assert cli("report", "run")[0] == 0
        assert Path("run/report.html").read_text() == page


def test_runs_are_compared_design_by_design(cli):
    cli(*STUDY, "figures=false", "out=first")
    cli(*STUDY, "model.rho=0.4,0", "estimator=qml,mixture", "figures=false", "out=second")
    status, output, _ = cli("report", "first", "second", "out=both")
    assert status == 0 and "mixture m=2 run=first" in output and "qml run=second" in output
    page = Path("both/report.html").read_text()
    assert "3 designs" in page and page.count("<pre>") == 2 and page.count("<img") == 3


def test_a_folder_without_a_study_is_refused(cli):
    status, _, error = cli("report", ".")
    assert status == 2 and "holds no study" in error
