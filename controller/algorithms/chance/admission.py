"""The largest sets of links that fit together (problem P2 of Dall'Anese et al.).

A set fits if the least powers that meet its floors keep every cap and limit. Those powers solve
one linear system, which stands in for the paper's feasibility programme P3. The search grows many
sets side by side, and each link that joins updates the solution in place of solving it again.
"""

from dataclasses import dataclass

import numpy as np

from controller.algorithms.chance.model import Scaled
from radios.units import Array, Indices, Mask

# How many numbers the sets in hand may hold: 2,500 sets of 20 links, or 400 of 50.
_SEARCH_NUMBERS = 1_000_000
_MOST_LINKS_SEARCHED = 64  # above this the greedy set stands


@dataclass(frozen=True)
class LargestSets:
    members: Mask  # [set, link]; all of one size
    exhaustive: bool  # False if the search was cut short, so that a larger set may exist


@dataclass(frozen=True)
class _Sets:
    """Sets that fit, side by side along the first axis."""

    members: Mask
    least: Array  # the members' least powers
    response: Array  # [set, j, k]: how far k must rise when j rises by a unit

    def __getitem__(self, which: Mask | Indices) -> "_Sets":
        return _Sets(self.members[which], self.least[which], self.response[which])

    def __add__(self, other: "_Sets") -> "_Sets":
        return _Sets(
            np.concatenate([self.members, other.members]),
            np.concatenate([self.least, other.least]),
            np.concatenate([self.response, other.response]),
        )


def all_fit(scaled: Scaled, members: Mask | bool = True) -> bool:
    """Whether powers exist that meet these links' floors within every cap and limit."""
    system = np.eye(len(scaled)) - (scaled.coupling * members).T
    try:
        least = np.linalg.solve(system, scaled.need * members)
    except np.linalg.LinAlgError:
        return False
    # A negative power says that the links would drive each other up without end.
    if not np.all(np.isfinite(least) & (least > 0), where=members):
        return False
    return bool(scaled.load(least[None] * members)[0] <= 1)


def largest_sets(scaled: Scaled) -> LargestSets:
    """By branch and bound, which finds them all unless there are too many to hold."""
    links = len(scaled)
    if all_fit(scaled):
        return LargestSets(np.ones((1, links), dtype=bool), exhaustive=True)
    greedy, order = _fill(scaled, _of(scaled, np.zeros((1, links), dtype=bool)))
    if links > _MOST_LINKS_SEARCHED:
        return LargestSets(greedy.members, exhaustive=False)
    # Links that are hard to fit go first, since choosing one rules out many others.
    hardest_first = [*np.flatnonzero(~greedy.members[0]), *reversed(order)]
    found, exhaustive = _branch_and_bound(scaled, hardest_first, len(order))
    if exhaustive and len(found):
        return LargestSets(_only_largest(found), exhaustive=True)
    found = _only_largest(np.concatenate([found, greedy.members]))
    found = np.concatenate([found, _swap(scaled, found[0]), _swap(scaled, greedy.members[0])])
    return LargestSets(np.unique(_only_largest(found), axis=0), exhaustive=False)


def refill(scaled: Scaled, earlier: Mask) -> Mask:
    """As many of the `earlier` links as greedily fit, and then any others. Quick, and no search."""
    one = _of(scaled, np.zeros((1, len(scaled)), dtype=bool))
    if all_fit(scaled, earlier):
        one = _of(scaled, earlier[None])
    one, _ = _fill(scaled, one, among=earlier)
    members: Mask = _fill(scaled, one)[0].members[0]
    return members


def powers_on_joining(scaled: Scaled, members: Mask) -> tuple[Array, Mask]:
    """Row j: the least powers if j joined `members`; and whether any powers would do for j."""
    sets = _of(scaled, members[None])
    own, possible = _own_powers(scaled, sets)
    return sets.least + own.T * sets.response[0], possible[0]


def _only_largest(members: Mask) -> Mask:
    sizes = members.sum(axis=1)
    largest: Mask = members[sizes == sizes.max()]
    return largest


def _of(scaled: Scaled, members: Mask) -> _Sets:
    response = np.linalg.inv(np.eye(len(scaled)) - scaled.coupling * members[:, None, :])
    response = np.maximum(response, 0)  # rounding errors aside, it is so already
    return _Sets(members, np.einsum("sj,sjk->sk", scaled.need * members, response), response)


def _own_powers(scaled: Scaled, sets: _Sets) -> tuple[Array, Mask]:
    """[set, link]: the power that each link would need on joining, and whether it is finite."""
    # Of each unit that a link adds, `echo` is needed again for the others' answer to it.
    echo = np.einsum("sjk,kj->sj", sets.response, scaled.coupling)
    possible = (echo < 1 - 1e-12) & ~sets.members
    return (scaled.need + sets.least @ scaled.coupling) / np.where(possible, 1 - echo, 1), possible


def _loads_on_joining(scaled: Scaled, sets: _Sets, wanted: Mask) -> Array:
    """[set, link]: the load if that link joined; infinite if it cannot, or is not wanted."""
    own, possible = _own_powers(scaled, sets)
    which, link = np.nonzero(possible & wanted)
    loads = np.full(own.shape, np.inf)
    powers = sets.least[which] + own[which, link, None] * sets.response[which, link]
    loads[which, link] = scaled.load(powers)
    return loads


def _join(scaled: Scaled, sets: _Sets, link: int) -> _Sets:
    into = scaled.coupling[:, link]
    felt = sets.response @ into
    answer = sets.response[:, link] / (1 - felt[:, link, None])
    members = sets.members.copy()
    members[:, link] = True
    return _Sets(
        members,
        sets.least + (scaled.need[link] + sets.least @ into)[:, None] * answer,
        sets.response + felt[:, :, None] * answer[:, None, :],
    )


def _fill(scaled: Scaled, one: _Sets, among: Mask | bool = True) -> tuple[_Sets, list[int]]:
    """Adds the link that gives the lowest load, until none fits; also gives the order."""
    order: list[int] = []
    fitting = ~one.members & among
    while fitting.any():
        loads = _loads_on_joining(scaled, one, fitting)
        fitting = loads <= 1
        if fitting.any():
            order.append(int(loads.argmin()))
            one = _join(scaled, one, order[-1])
            fitting[0, order[-1]] = False
    return one, order


def _branch_and_bound(scaled: Scaled, order: list[int], size: int) -> tuple[Mask, bool]:
    """The sets of `size` links or more, and whether none can have been missed."""
    links = len(scaled)
    width = _SEARCH_NUMBERS // links**2
    sets = _of(scaled, np.zeros((1, links), dtype=bool))
    undecided = np.ones((1, links), dtype=bool)  # and known to fit, each by itself
    exhaustive = True
    for link in order:
        takers = undecided[:, link].copy()
        undecided[:, link] = False
        if takers.any():
            grown = _join(scaled, sets[takers], link)
            still = _loads_on_joining(scaled, grown, undecided[takers]) <= 1
            sets, undecided = sets + grown, np.concatenate([undecided, still])
        bound = (sets.members | undecided).sum(axis=1)
        keep = np.flatnonzero(bound >= size)
        if len(keep) > width:
            exhaustive = False
            promise = bound[keep] - scaled.load(sets.least[keep]) * undecided[keep].sum(axis=1)
            keep = keep[np.argsort(-promise, kind="stable")[:width]]
        sets, undecided = sets[keep], undecided[keep]
    return sets.members, exhaustive


def _swap(scaled: Scaled, members: Mask) -> Mask:
    """Trades one link for another while the load falls, refilling each time.

    Gives the set where that ends, and those that fit within one trade of it.
    """
    one = _of(scaled, members[None])
    while True:
        one, _ = _fill(scaled, one)
        inside = np.flatnonzero(one.members[0])
        short = one.members & (np.arange(len(scaled)) != inside[:, None])
        loads = _loads_on_joining(scaled, _of(scaled, short), ~one.members)
        dropped, added = np.nonzero(loads <= 1)
        traded = short[dropped]
        traded[np.arange(len(added)), added] = True
        if not len(traded) or loads.min() > 0.999 * scaled.load(one.least)[0]:
            return np.concatenate([one.members, traded])
        one = _of(scaled, traded[[loads[dropped, added].argmin()]])
