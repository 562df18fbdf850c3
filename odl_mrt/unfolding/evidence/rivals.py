"""Does the answer fit the model of a row, and do other fold counts fit nearly as well?

A search lists the likeliest unfoldings of each row's readings. By Bayes' rule their likelihoods
are the odds that each is the true one, and so they give the expected harm.
"""

from collections.abc import Iterator

import numpy as np

from odl_mrt._threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.harm import typical_energy
from odl_mrt.unfolding.evidence.listing import list_rivals, ties_to_neighbours
from odl_mrt.unfolding.evidence.moments import laws, vouched_for
from odl_mrt.unfolding.problem import Doubt


def rivals_of_one_view(answer: Answer) -> Iterator[Doubt]:
    """Weigh each row against its rivals, supposing that the other views are right."""
    rows, (count, size) = answer.rough_rows, answer.counts.shape
    if len(rows) == 0 or size < FEWEST_SAMPLES:
        return
    known, ties = laws(answer), ties_to_neighbours(answer, rows)
    unvouched = ~vouched_for(answer)
    chance, risk, surprise, crowded_out = np.zeros((4, count))
    samples, repair = np.zeros((count, size), bool), answer.counts.copy()

    def weigh(index: int) -> None:
        rivals = list_rivals(answer, row := rows[index], ties[index], known, unvouched[row])
        chance[row], risk[row] = rivals.chance_wrong, rivals.expected_energy(answer.is_scan)
        surprise[row], crowded_out[row] = rivals.surprise, rivals.crowded_out
        samples[row] = rivals.chances @ (rivals.changes != 0) > chance[row] / 4
        repair[row] += rivals.changes[rivals.chances.argmax()].astype(np.int64)

    map_on_threads(weigh, range(len(rows)))
    unfit = surprise > np.log(count * size / FALSE_ALARM)
    unlisted = crowded_out > 1
    refuted = chance > 1 - FALSE_ALARM / count
    risk /= count * typical_energy(answer)
    yield Doubt("the readings stop following any prediction", 1.0 * (unfit & unvouched))
    yield Doubt("too many other fold counts fit", 1.0 * (unlisted & unvouched))
    yield Doubt("other fold counts fit far better", chance * refuted, None, samples, repair)
    yield Doubt("other fold counts fit about as well", chance, risk, samples, repair)
