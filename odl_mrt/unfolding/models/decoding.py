"""The compiled search for the likeliest unfoldings of one row, under a `RowModel`.

It is sequential decoding by the M-algorithm. Each path is extended by the values that fold to the
next reading, the likeliest paths are kept, and those that have come together again are merged.
NaN stands for a sample that says nothing.
"""

from typing import Any, TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled_in_caller, compiled_reordering, compiled_step
from odl_mrt.unfolding.models.regression import TINY, regress

#: The number of levels of the local variance between which the model switches.
LEVELS = 8
#: A value this far from another, in periods, is taken to be in another period.
ASTRAY = 0.65

# A path is extended by the five values nearest to its prediction, by the guide's value, by the
# answer's, or by skipping the sample as an outlier. These extensions are its children.
_NEAREST = 5
_GUIDED, _ANSWERED, _SKIPPED, _CHILDREN = range(_NEAREST, _NEAREST + 4)
# Skipping a sample changes no count, so it is tried only if it has at least these odds.
_SKIPPING_ODDS = 0.1
# The chance that an outlier is followed by another, as when a fold takes two samples.
_BURST = 0.1
# No sample counts for more than this log-likelihood, for or against a model. Otherwise a model
# that suits only the clean air, and loses the object, would beat one that follows both.
TELLING = 5.0
# A reading that repeats the last, as simulated or quantised air does, hides the noise.
_REPEATED = 1e-9
#: The search stops once it has pruned this much probability, or lost this much log-likelihood.
CROWDED, _HOPELESS = 5.0, 50.0
# The pruned probability is summed over about this many samples, so that a long row does not fail by
# its length alone.
_CROWDING_SPAN = 100
# Beyond this a prediction has no digits left for the reading.
_RUNAWAY = 1e13
_MOST_ALTERNATIVES = 32
# Any factor below 1 would do, with which different patterns of gaps have different sums.
_HASH_FACTOR = 0.9

# A path is a row of floats: these, then its belief in each level, then its latest values.
_ODDS, _FOLLOWS, _GAPS, _LAST_GAP, _BELIEFS = range(5)
_PAST = _BELIEFS + LEVELS
# A child has its parent and its value in place of the gaps.
_PARENT, _VALUE = _GAPS, _LAST_GAP
# A forecast has these rows, with a column for each level.
_PRIOR, _MEAN, _PRECISION = range(3)
# Of one sample's children: their number, the one that follows the answer or -1, the best odds, and
# the total.
_Tally: TypeAlias = tuple[int, int, float, float]
_TOTAL = 3


def decode(
    readings: Array,
    guide: Array,
    pull: Array,
    answer: Array,
    bank: Array,
    switching: Array,
    outliers: float,
    width: int,
    least_odds: float,
) -> tuple[Array, Array, float, float, float, float]:
    """Return the fields of `Paths`, keeping up to `width` paths of at least `least_odds`.

    A path's odds are multiplied by ``exp(-pull)`` wherever it strays from the `guide`. Unless the
    `answer` is NaN, one path always follows it, and those that rejoin it are its alternatives.
    """
    rows, model = np.array(readings, float, ndmin=2), (bank, switching, float(outliers))
    effort = int(width), float(least_odds)
    return _search_rows(rows, guide, pull, answer, *model, *effort, np.empty((1, 2)))


def decode_rows(
    rows: Array,
    guide: Array,
    pull: Array,
    model: tuple[Array, Array, float],
    effort: tuple[int, float],
    troubles: Array,
) -> None:
    """Replace readings by their likeliest paths, and set each row's `surprise` and `pruned`."""
    no_answer, (bank, switching, outliers) = np.full(rows.shape[1], np.nan), model
    settings = float(outliers), int(effort[0]), float(effort[1])
    _search_rows(rows, guide, pull, no_answer, bank, switching, *settings, troubles)


@compiled_reordering
def _search_rows(
    rows: Array,
    guide: Array,
    pull: Array,
    answer: Array,
    bank: Array,
    switching: Array,
    outliers: float,
    width: int,
    least_odds: float,
    troubles: Array,
) -> tuple[Array, Array, float, float, float, float]:
    """Do the work of `decode_rows`, and return the result of `decode` for the last row.

    One kernel serves both, as the search takes seconds to compile. It loops over the rows itself,
    since a call for each short row would keep the threads waiting for Python's lock.
    """
    result = np.empty((0, 0)), np.empty(0), 0.0, 0.0, 0.0, 0.0
    for row in range(len(rows)):
        result = _search(
            rows[row], guide, pull, answer, bank, switching, outliers, width, least_odds
        )
        found, _, _, troubles[row, 0], troubles[row, 1], _ = result
        for t in range(found.shape[1]):
            rows[row, t] = found[0, t]
    return result


@compiled_in_caller
def _search(
    readings: Array,
    guide: Array,
    pull: Array,
    answer: Array,
    bank: Array,
    switching: Array,
    outliers: float,
    width: int,
    least_odds: float,
) -> tuple[Array, Array, float, float, float, float]:
    """Search one row, as `decode` describes."""
    size, taps = len(readings), bank.shape[1]
    values, parents = np.empty((size, width)), np.empty((size, width), np.int16)
    paths, grown = np.zeros((width, _PAST + taps)), np.zeros((width, _PAST + taps))
    children, spare = np.empty((width * _CHILDREN, _PAST)), np.empty(width * _CHILDREN)
    weights, held, forecast = np.zeros((LEVELS, taps)), (0, 0.0), np.ones((3, LEVELS))
    alternatives = np.zeros(
        (_MOST_ALTERNATIVES, 3)
    )  # The odds of each, and the time and slot of its end.

    first = 0
    while first < size - 1 and np.isnan(readings[first]):
        first += 1
    start = guide[first] if np.isnan(answer[first]) else answer[first]
    values[first, 0] = paths[0, -1] = readings[first] + np.rint(start - readings[first])
    paths[0, _ODDS], paths[0, _FOLLOWS] = 1, not np.isnan(answer[first])
    for level in range(LEVELS):
        paths[0, _BELIEFS + level] = 1 / LEVELS
    count, last = 1, first
    gained = likelihood = surprise = worst = crowded_out = most_crowded = 0.0
    standing = 1.0

    for t in range(first + 1, size):
        order, reading = min(t - first, taps), readings[t]
        known = reading, guide[t], pull[t], answer[t]
        # For a plain 0 and -1, Numba would compile a second copy of each step that takes them.
        tally: Any = np.int64(0), np.int64(-1), TINY * TINY, TINY * TINY
        before = 0.0
        for path in range(count):
            if paths[path, _ODDS] == 0:
                continue
            before += paths[path, _ODDS]
            if held != (order, paths[path, _GAPS]) and not np.isnan(reading):
                held = order, paths[path, _GAPS]
                _set_predictors(bank, paths, path, order, weights, forecast[_PRECISION])
            _forecast(paths, path, switching, weights, forecast)
            tally = _branch(paths, path, forecast, known, outliers, least_odds, children, tally)

        step = np.log(tally[_TOTAL] / before)
        if not abs(reading - readings[t - 1]) < _REPEATED:
            gained += min(max(step, -TELLING), TELLING)
        likelihood, surprise = max(likelihood, gained), max(0.0, surprise - step)
        worst = max(worst, surprise)

        if tally[1] >= 0:
            standing = min(standing, children[tally[1], _ODDS] / tally[2])
        born, room = tally[0], width - (tally[1] >= 0)
        bar = _ranked_odds(children, born, born - room, spare) if born > width else 0.0
        count, dropped = _survive(
            paths, children, tally, bar, least_odds, t, grown, values, parents
        )
        paths, grown = grown, paths
        if count > 1:
            _merge(paths, count, max(1, taps // 2), t, alternatives)
        last, most_crowded = t, max(most_crowded, crowded_out + dropped)
        crowded_out = (crowded_out + dropped) * (1 - 1 / _CROWDING_SPAN)
        if most_crowded > CROWDED or surprise > _HOPELESS:
            break

    found, odds = _listed(values[: last + 1], parents, first, paths[:count], alternatives)
    return found, odds, likelihood, worst, most_crowded, -np.log(max(standing, TINY))


@compiled_step
def _ranked_odds(children: Array, count: int, rank: int, odds: Array) -> float:
    """Return ``sorted(children[:count, _ODDS])[rank]``, with `odds` as a work array.

    This is Hoare's selection. Numba's `np.sort` would take two seconds to compile.
    """
    for child in range(count):
        odds[child] = children[child, _ODDS]
    low, high = 0, count - 1
    while low < high and rank < count:
        pivot, i, j = odds[rank], low, high
        while i <= j:
            while odds[i] < pivot:
                i += 1
            while pivot < odds[j]:
                j -= 1
            if i <= j:
                odds[i], odds[j], i, j = odds[j], odds[i], i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return odds[rank] if rank < count else np.inf


@compiled_step
def _forecast(paths: Array, path: int, switching: Array, weights: Array, forecast: Array) -> None:
    """Set each level's probability, and its prediction of a path's next sample."""
    for level in range(LEVELS):
        total = 0.0
        for old in range(LEVELS):
            total += paths[path, _BELIEFS + old] * switching[old, level]
        forecast[_PRIOR, level] = total
    for level in range(0, LEVELS, 4):  # Four sums at once, as one alone waits on itself.
        one = two = three = four = 0.0
        for k in range(weights.shape[1]):
            known = paths[path, _PAST + k]
            known = 0.0 if np.isnan(known) else known
            one, two = one + weights[level, k] * known, two + weights[level + 1, k] * known
            three += weights[level + 2, k] * known
            four += weights[level + 3, k] * known
        forecast[_MEAN, level], forecast[_MEAN, level + 1] = one, two
        forecast[_MEAN, level + 2], forecast[_MEAN, level + 3] = three, four


@compiled_step
def _branch(
    paths: Array,
    path: int,
    forecast: Array,
    known: tuple[float, float, float, float],
    outliers: float,
    least_odds: float,
    children: Array,
    tally: _Tally,
) -> _Tally:
    """Add a path's children, given the sample's reading, guide, pull and answer."""
    (reading, guide, pull, answer), (born, follower, best, total) = known, tally
    blend = weight = 0.0
    for level in range(LEVELS):
        blend += forecast[_PRIOR, level] * forecast[_PRECISION, level] * forecast[_MEAN, level]
        weight += forecast[_PRIOR, level] * forecast[_PRECISION, level]
    miss = blend / weight - reading if abs(blend) < _RUNAWAY * weight else 0.0
    nearest, side = reading + np.rint(miss), 1.0 if miss > np.rint(miss) else -1.0

    low, high, guided, likeliest, enough = nearest, nearest, np.nan, 0.0, np.isnan(reading)
    wild = _BURST if outliers and np.isnan(paths[path, -1]) else outliers
    for kind in range(_CHILDREN):
        if kind < _NEAREST:  # Alternately on either side, until they get too unlikely.
            if enough:
                continue
            value = nearest + side * ((kind + 1) // 2) * (1 if kind % 2 else -1)
            low, high = min(low, value), max(high, value)
        elif kind < _SKIPPED:
            if not (pull if kind == _GUIDED else paths[path, _FOLLOWS]):
                continue
            value = reading + np.rint((guide if kind == _GUIDED else answer) - reading)
            if not (value < low - 0.5 or value > high + 0.5) or value == guided:
                continue
            guided = value
        elif np.isnan(reading) or wild > _SKIPPING_ODDS * likeliest:
            value = np.nan
        else:
            continue

        density = _update_beliefs(forecast, value, children, born)
        if kind != _SKIPPED:
            astray = pull > 0 and abs(value - guide) > ASTRAY
            density *= (1 - outliers) * (np.exp(-pull) if astray else 1.0)
        elif not np.isnan(reading):
            density = wild
        odds = paths[path, _ODDS] * density
        follows = paths[path, _FOLLOWS] > 0 and not abs(value - answer) > 0.5
        likeliest, best, total = max(likeliest, density), max(best, odds), total + odds
        enough = kind > 0 and odds < least_odds * best
        if follows and (follower < 0 or odds > children[follower, _ODDS]):
            follower = born
        children[born, _ODDS], children[born, _FOLLOWS] = odds, follows
        children[born, _PARENT], children[born, _VALUE] = path, value
        born += follows or not enough
    return born, follower, best, total


@compiled_step
def _update_beliefs(forecast: Array, value: float, children: Array, child: int) -> float:
    """Set a child's belief in each level by Bayes' rule, and return the density of its value."""
    density = 0.0
    for level in range(LEVELS):
        fit = _student(value - forecast[_MEAN, level], forecast[_PRECISION, level])
        children[child, _BELIEFS + level] = forecast[_PRIOR, level] * fit
        density += forecast[_PRIOR, level] * fit
    for level in range(LEVELS):
        children[child, _BELIEFS + level] *= 1 / density
    return density


@compiled_step
def _survive(
    paths: Array,
    children: Array,
    tally: _Tally,
    bar: float,
    least_odds: float,
    t: int,
    grown: Array,
    values: Array,
    parents: Array,
) -> tuple[int, float]:
    """Make paths of the children that clear the `bar`; return how many, and the share left out."""
    born, follower, best, total = tally
    taps, room, count, dropped = paths.shape[1] - _PAST, len(grown) - (follower >= 0), 0, 0.0
    for child in range(born):
        odds = children[child, _ODDS]
        if child != follower:
            if odds < least_odds * best and best > TINY * TINY:
                continue
            if odds < bar or room == 0:
                dropped += odds / total
                continue
            room -= 1
        parent, value = int(children[child, _PARENT]), children[child, _VALUE]
        values[t, count], parents[t, count] = value, parent
        for k in range(_PAST):
            grown[count, k] = children[child, k]
        for k in range(taps - 1):
            grown[count, _PAST + k] = paths[parent, _PAST + 1 + k]
        grown[count, -1], grown[count, _ODDS] = value, max(odds / best, TINY)
        # Paths with the same gaps share their predictors, so each carries a hash of its own.
        grown[count, _LAST_GAP] = t if np.isnan(value) else paths[parent, _LAST_GAP]
        grown[count, _GAPS] = 0.0
        if 0 < grown[count, _LAST_GAP] > t - taps:
            grown[count, _GAPS] = _HASH_FACTOR * paths[parent, _GAPS] + np.isnan(value)
        count += 1
    return count, dropped


@compiled_reordering
def _set_predictors(
    bank: Array, paths: Array, path: int, order: int, weights: Array, precisions: Array
) -> None:
    """Set each level's weights on a path's last `order` samples, and its precision."""
    window, found, complete = np.zeros(order + 1), np.empty(order + 1), True
    for k in range(order):
        window[k] = paths[path, k - order]
        complete &= not np.isnan(window[k])
    for level in range(LEVELS):
        if complete:
            last = bank[level, order - 1, order]
            precisions[level] = abs(last)
            for k in range(order):
                found[k] = -bank[level, order - 1, k] / last
        else:
            precisions[level] = regress(bank[level], window, order, found)
        for k in range(order):
            weights[level, k - order] = found[k]


@compiled_step
def _student(error: float, precision: float) -> float:
    """Return Student's density with 15 degrees of freedom: Gaussian, but for a misjudged scale."""
    if np.isnan(error):  # A sample that is skipped favours no level.
        return 1.0
    base = 1 / (1 + (error * precision) ** 2 * (1 / 15))
    base *= base
    base *= base
    return 0.3924 * precision * base * base + TINY


@compiled_step
def _merge(paths: Array, count: int, memory: int, t: int, alternatives: Array) -> None:
    """Of paths that agree on their last `memory` samples keep the answer, or else the likeliest."""
    for i in range(count):
        for j in range(i):
            same, k = paths[i, _ODDS] > 0 and paths[j, _ODDS] > 0, 1
            while same and k <= memory:
                one, other = paths[i, -k], paths[j, -k]
                same, k = one == other or (np.isnan(one) and np.isnan(other)), k + 1
            if not same:
                continue
            wins = (paths[i, _FOLLOWS], paths[i, _ODDS]) > (paths[j, _FOLLOWS], paths[j, _ODDS])
            kept, dropped = (i, j) if wins else (j, i)
            odds, weakest = paths[dropped, _ODDS] / paths[kept, _ODDS], 0
            if paths[kept, _FOLLOWS] > paths[dropped, _FOLLOWS]:
                for other_path in range(_MOST_ALTERNATIVES):
                    weakest = (
                        other_path
                        if alternatives[other_path, 0] < alternatives[weakest, 0]
                        else weakest
                    )
                if odds > alternatives[weakest, 0]:
                    alternatives[weakest, 0], alternatives[weakest, 1], alternatives[weakest, 2] = (
                        odds,
                        t,
                        dropped,
                    )
            paths[dropped, _ODDS] = 0.0


@compiled_in_caller
def _listed(
    values: Array, parents: Array, first: int, paths: Array, alternatives: Array
) -> tuple[Array, Array]:
    """Trace back the paths that reached the end, the leading one first, and then the others."""
    size, leader = len(values), 0
    for path in range(len(paths)):
        if (paths[path, _FOLLOWS] * (paths[path, _ODDS] > 0), paths[path, _ODDS]) > (
            paths[leader, _FOLLOWS] * (paths[leader, _ODDS] > 0),
            paths[leader, _ODDS],
        ):
            leader = path
    ends = [(1.0, size - 1, leader)]
    for path in range(len(paths)):
        if paths[path, _ODDS] > 0 and not paths[path, _FOLLOWS] and path != leader:
            ends.append((paths[path, _ODDS] / paths[leader, _ODDS], size - 1, path))
    for other_path in range(_MOST_ALTERNATIVES):
        if alternatives[other_path, 0] > 0:
            ends.append(
                (
                    alternatives[other_path, 0],
                    int(alternatives[other_path, 1]),
                    int(alternatives[other_path, 2]),
                )
            )
    found, odds = np.empty((len(ends), size)), np.empty(len(ends))
    for index, (odds[index], last, slot) in enumerate(ends):
        for t in range(size - 1, -1, -1):
            if t > last:
                found[index, t] = found[0, t]
            elif t < first:
                found[index, t] = np.nan
            else:
                found[index, t], slot = values[t, slot], int(parents[t, slot])
    return found, odds
