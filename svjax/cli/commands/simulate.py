"""`svjax simulate`."""

from svjax.api.studies import simulate
from svjax.cli.config import Request
from svjax.cli.terminal import run_folders, swept_settings
from svjax.storage import files


def run(request: Request) -> None:
    results = [simulate(**{key: value for key, value in job.items() if key != "out"}) for job in request.jobs]
    folders = run_folders(request, "simulate", len(results), ["series.csv"])
    for job, series, folder in zip(request.jobs, results, folders, strict=True):
        with files.replacing(folder / "series.csv") as scratch:
            series.to_csv(scratch, index=False, float_format="%.9g")  # the digits that name a float32
        returns = series["return"]
        print(f"{job['replications']} series of {job['T']} returns {swept_settings(request, job)}".rstrip())
        print(f"mean {returns.mean():.3g}, SD {returns.std():.3g}, kurtosis {returns.kurt() + 3:.2f}")
        print(f"Saved in {folder / 'series.csv'}")
