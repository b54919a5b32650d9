"""Run one shard of a study."""

import time
from functools import partial

from svjax.api.running import StudyPlan, publish
from svjax.cli.process import offer_cpu_devices
from svjax.cli.terminal import progress
from svjax.runtime.devices import parse_devices
from svjax.studies.filling import fill
from svjax.studies.store import Store


def fill_shard(plan: StudyPlan, store: Store, shard: int, merge: bool) -> bool:
    """Whether that completed the study, which is then merged if `merge`."""
    began = time.perf_counter()
    offer_cpu_devices(parse_devices(plan.resources.devices)[1])
    fill(store, plan.resources, plan.sharding.runs(store.design, shard), partial(progress, f"fits of shard {shard}"))
    complete = not store.missing()
    if complete and merge:
        publish(store, began)
    return complete
