"""Which paper answers to which name. A paper's modules load only when it is asked for.

Each paper is a package here with two modules: `solve`, whose `SOLVERS` maps its kinds to
`Solver`s, and `reproduce`, whose `reproduce(quick)` gives a `Reproduction`.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING, Any

from radios.errors import BadInput

if TYPE_CHECKING:
    from testbed.papers.findings import Reproduction

KINDS = {
    "esc": "lin",
    "dca": "lin",
    "game": "gong",
    "chance": "dallanese",
    "mipz": "bhattarai",
    "poisson": "cai",
}
PAPERS = tuple(dict.fromkeys(KINDS.values()))


def solve(kind: str, problem: object, source: str = "the problem") -> dict[str, Any]:
    """Solves one problem, given as JSON data, and gives the answer as JSON data.

    `source` names the problem in error messages.
    """
    check_kind(kind)
    solver = import_module(f"testbed.papers.{KINDS[kind]}.solve").SOLVERS[kind]
    answer: dict[str, Any] = solver.answer(problem, source)
    return answer


def reproduce(paper: str, quick: bool = False) -> "Reproduction":
    """Recomputes a paper's tables and figures; `quick` takes fewer draws and points."""
    module = import_module(f"testbed.papers.{paper_named(paper)}.reproduce")
    found: Reproduction = module.reproduce(quick)
    return found


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        of_paper = [name for name, paper in KINDS.items() if paper == kind.lower()]
        raise _unknown("kind of problem", kind, KINDS, of_paper)


def paper_named(name: str) -> str:
    """The paper with this first author, or with this kind of problem."""
    plain = "".join(filter(str.isalpha, name.lower()))  # Dall'Anese
    paper = KINDS.get(plain, plain)
    if paper not in PAPERS:
        raise _unknown("paper", name, PAPERS, get_close_matches(plain, KINDS, 1))
    return paper


def _unknown(what: str, name: str, known: Iterable[str], guesses: list[str]) -> BadInput:
    names = list(known)
    near = guesses or get_close_matches(name.lower(), names, 1)
    hint = f" Did you mean {near[0]}?" if near else ""
    return BadInput(f"There is no {what} called {name!r}.{hint} Choose from: {', '.join(names)}.")
