"""Any bytes give a result or an SvjaxError. SVJAX_TEST_FUZZ sets the number of files."""

import contextlib
import os
import random

import numpy as np
import pytest

import svjax
from price_files import FORECASTS, FORMS, LAYOUTS, lines
from svjax.data.forecasts import admit_forecasts

TICKS = lines("time,symbol,price", lambda d, p: f"2024-03-0{4 + d.year % 2} 10:{d.month:02}:{d.day:02}+01:00,A,{p}")
SEEDS = [*LAYOUTS.values(), *FORMS.values(), *[FORECASTS.to_csv(index=False)] * 6, *[TICKS] * 6]
SEEDS = [each if isinstance(each, bytes) else each.encode() for each in SEEDS]
PIECES = [
    *(bytes([each]) for each in b"\0\n\r\t ,;|\"'-+.:/%()eETZ#\xff\xc3"),
    *b"nan inf 1e999 1e-400 0 -0 00000000 99999999999999999999999 0000-00-00 9999-12-31 24:61:61 +99:99".split(),
    *b"date year month day time close symbol PERMNO RET model var_1 sep= PAR1 RDX3 <stata_dta>".split(),
    *(each.encode() for each in ("²", "٣", "\u2028", "\ufeff", "½", "İ")),
]


def mutated(rng):
    content = rng.choice(SEEDS)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, piece, rows = rng.randrange(rng.choice([40, len(content) + 1])), rng.choice(PIECES), content.split(b"\n")
        content = rng.choice(
            [
                content[:at] + piece + content[at + rng.randrange(12) :],
                content[:at] + piece * rng.choice([2, 30, 3000]) + content[at:],
                content[:at],
                content[at:],
                content.replace(content[at : at + rng.randint(1, 4)] or b",", piece),
                content[:at] + rng.choice(SEEDS)[rng.choice([0, at]) :],
                b"\n".join(rng.choices(rows, k=rng.choice([2, 5, 40]))),
                content[:at] + rng.randbytes(rng.choice([1, 8, 200])) + content[at:],
            ]
        )
    return content


@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_any_bytes(tmp_path):
    path, read = tmp_path / "file.csv", 0
    count = int(os.environ.get("SVJAX_TEST_FUZZ", "400"))
    for seed in range(count):
        path.write_bytes(mutated(random.Random(seed)))
        with contextlib.suppress(svjax.SvjaxError):
            returns = svjax.read_returns(path, column="all" if seed % 3 == 0 else None)
            assert returns.index.is_monotonic_increasing, seed
            assert returns.index.is_unique, seed
            assert not np.isinf(returns.to_numpy()).any(), seed
            read += 1
        for reader in (admit_forecasts, svjax.realized):
            with contextlib.suppress(svjax.SvjaxError):
                reader(path)
    assert 0.05 * count < read < 0.9 * count
