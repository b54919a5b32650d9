"""Realized and threshold SV by quadrature, against the baseline's fit of asv with m=3."""

from typing import Any

from svjax.bench.entries import Entry, Setting, race, short_memory_rival

_STUDIES = {"rsv, quadrature": ["model=rsv"], "thsv t, quadrature": ["model=thsv", "errors=t"]}


def measure(setting: Setting) -> dict[str, Any]:
    rival = short_memory_rival(setting)
    return {"batched": race(setting, [Entry(name, setting.study(words)[0], rival) for name, words in _STUDIES.items()])}
