"""Sets of replications, held as sorted ranges so that their size costs nothing."""

from collections.abc import Iterable


def merged(ranges: Iterable[range]) -> list[range]:
    result: list[range] = []
    for each in sorted(filter(None, ranges), key=lambda each: each.start):
        if result and each.start <= result[-1].stop:
            result[-1] = range(result[-1].start, max(result[-1].stop, each.stop))
        else:
            result.append(each)
    return result


def without(wanted: range, done: Iterable[range]) -> list[range]:
    left, position = [], wanted.start
    for each in merged(done):
        left.append(range(position, min(each.start, wanted.stop)))
        position = max(position, each.stop)
    return merged([*left, range(position, wanted.stop)])
