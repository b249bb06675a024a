"""`PySCFSolver`: qrse as the active-space solver of PySCF's CASCI and CASSCF."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Unpack

import numpy as np
from pyscf import lib, symm

from qrse.backends.options import BackendKeywords
from qrse.chemistry.irreps import PointGroup
from qrse.chemistry.spin import lowest_multiplicity, spin_squared_of
from qrse.errors import InputError
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.options import OutputKeywords, takes
from qrse.results.advice import REASONS
from qrse.results.densities import DensityMatrices
from qrse.results.result import Result
from qrse.solver.settings import SettingsKeywords
from qrse.solver.state import Iteration, State
from qrse.workflows.warm_runs import WarmRuns

_CAN = "it gives one state's energy, ⟨S²⟩ and one- and two-electron density matrices"


class Unsupported(InputError, AttributeError, NotImplementedError):
    """PySCF probes for optional methods with `getattr`, so a refusal is an AttributeError too."""


def _refuse(what: str, cure: str = _CAN) -> NoReturn:
    raise Unsupported(f"qrse.PySCFSolver does not support {what}; {cure}")


@dataclass(eq=False, repr=False)
class AnsatzState:
    """What PySCF holds as `mc.ci`. It is a circuit, and has no CI coefficients."""

    state: State
    result: Result | None = None
    densities: DensityMatrices | None = None

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        _refuse("methods that need the CI vector, such as NEVPT2, newton() or chk_ci")

    def __getattr__(self, name: str) -> Any:
        _refuse(f"methods that need the CI vector (here ci.{name}), such as NEVPT2 or newton()")

    def __repr__(self) -> str:
        return f"<qrse ansatz of {len(self.state.point.ansatz)} operators>"


class SolverKeywords(SettingsKeywords, BackendKeywords, OutputKeywords, total=False):
    pass


class PySCFSolver(lib.StreamObject):
    """Set `mc.fcisolver` to this. It seeks the lowest state of the spin S = (Nα − Nβ) / 2.

    If the molecule has symmetry it keeps to `wfnsym`, which PySCF sets. Each call starts from the
    ansatz of the one before. `result` is the latest run, and `ledger` and `cost` cover all calls.
    """

    nroots = 1
    orbsym: Any = None
    wfnsym: Any = None
    spin: int | None = None
    converged: bool | None = None
    result: Result | None = None

    @takes(SolverKeywords)
    def __init__(
        self,
        mol: Any = None,
        *,
        callback: Callable[[Iteration], object] | None = None,
        **keywords: Unpack[SolverKeywords],
    ) -> None:
        """The keywords are those of `adapt`.

        Args:
            mol: PySCF's molecule. Only a `wfnsym` that is given by name needs it.
            callback: Gets each `Iteration` of each run.
        """
        if keywords.get("resume"):
            _refuse("resume", "restart PySCF from its own orbitals")
        if callback is not None and not callable(callback):
            raise InputError("callback must be a function that takes an Iteration")
        self.mol = mol
        self._runs = WarmRuns({**keywords, "callback": callback})
        self._latest: State | None = None

    @property
    def ledger(self) -> tuple[Entry, ...]:
        return self._runs.ledger

    @property
    def cost(self) -> Cost:
        return cost_of(self.ledger)

    def kernel(
        self,
        h1: Any,
        eri: Any,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: Any = 0,
        **asked: Any,
    ) -> tuple[float, AnsatzState]:
        """Grow the ansatz until it has converged. PySCF's own tolerances are not used."""
        problem = self._problem(h1, eri, norb, nelec, ecore, asked)
        result = self._runs.solved(problem, self._guess(ci0))
        self.result, self._latest = result, result.state
        self.converged = result.converged is not False
        if not self.converged:
            message = f"qrse has not converged: {REASONS[result.stop_reason]}; see solver.result"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        found = AnsatzState(result.state, result)
        self._check_angular_momentum(found, asked)
        return np.float64(result.energy), found  # solvent models call its methods

    def approx_kernel(
        self,
        h1: Any,
        eri: Any,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: Any = 0,
        **asked: Any,
    ) -> tuple[float, AnsatzState]:
        """Optimise the angles alone, between two orbital steps of one macro-iteration."""
        problem = self._problem(h1, eri, norb, nelec, ecore, asked)
        self._latest = self._runs.reoptimized(problem, self._guess(ci0))
        return np.float64(self._latest.point.energy), AnsatzState(self._latest)

    def _guess(self, ci0: Any) -> State | None:
        return ci0.state if isinstance(ci0, AnsatzState) else self._latest

    def _problem(
        self, h1: Any, eri: Any, norb: int, nelec: Any, ecore: Any, asked: dict[str, Any]
    ) -> Problem:
        if (roots := max(self.nroots, asked.get("nroots") or 1)) > 1:
            _refuse(f"nroots = {roots}, as in state averages and excited states", "it finds one")
        if np.shape(h1) != (norb, norb):
            _refuse("unrestricted orbitals (UCASCI and UCASSCF)", "start from RHF or ROHF")
        if np.ndim(nelec) == 0 and self.spin is not None:
            nelec = (nelec + self.spin) // 2, (nelec - self.spin) // 2
        problem = Problem.from_integrals(h1, eri, nelec, float(ecore))
        multiplicity = lowest_multiplicity(problem.electrons)
        fixed = vars(self).get("ss_value")
        if fixed is not None and abs(fixed - spin_squared_of(multiplicity)) > 1e-6:
            _refuse(f"fix_spin_(ss={fixed}) with {problem.electrons} electrons", "set Nα − Nβ = 2S")
        problem = replace(problem, multiplicity=multiplicity, name="PySCF active space")
        orbsym, number = asked.get("orbsym", self.orbsym), self._irrep_number(asked)
        if number is None:
            return problem
        if orbsym is None or len(orbsym) != norb:
            _refuse("wfnsym without the orbitals' orbsym", "build the molecule with symmetry=True")
        names = tuple(map(str, range(8)))
        group = PointGroup("PySCF's numbers", names, tuple(int(n) % 10 for n in orbsym))
        return replace(problem, point_group=group, irrep=names[number % 10])

    def _irrep_number(self, asked: dict[str, Any]) -> int | None:
        irrep = self.wfnsym if asked.get("wfnsym") is None else asked["wfnsym"]
        if not isinstance(irrep, str):
            return None if irrep is None else int(irrep)
        groups = [self.mol.groupname] if self.mol else [*symm.param.IRREP_ID_TABLE, "Dooh", "Coov"]
        numbers = set()
        for group in groups:
            with suppress(KeyError, ValueError, RuntimeError, IndexError):
                table = symm.param.IRREP_ID_TABLE.get(group)
                if self.mol or not table or self.orbsym is None or max(self.orbsym) < len(table):
                    numbers.add(int(symm.irrep_name2id(group, irrep)))
        if len(numbers) != 1:
            raise InputError(
                f"wfnsym {irrep!r} is {'ambiguous' if numbers else 'unknown'}; name an irrep of "
                "the molecule's group, and build the solver as qrse.PySCFSolver(mol)"
            )
        return numbers.pop()

    def _check_angular_momentum(self, found: AnsatzState, asked: dict[str, Any]) -> None:
        """A linear molecule's Σ and Δ states share an irrep of the abelian group that qrse keeps.

        With L_z = i Σ A[p, q] E_pq, ⟨L_z²⟩ = −Σ A[p, q] A[r, s] (Γ[p, q, r, s] + δ_qr γ[p, s]).
        """
        partners, number = getattr(self.orbsym, "degen_mapping", None), self._irrep_number(asked)
        if partners is None or number is None:
            return
        momentum = symm.basis.linearmole_irrep2momentum
        turn = np.zeros((len(partners),) * 2)
        turn[np.arange(len(partners)), partners] = [momentum(int(n)) for n in self.orbsym]
        one, two = self.make_rdm12(found)
        value = -np.einsum("pq,rs,pqrs", turn, turn, two) - np.vdot(turn @ turn, one)
        if abs(value - momentum(number) ** 2) > 1.0:
            _refuse(
                f"this wfnsym of a linear molecule, since a state with ⟨Lz²⟩ = {value:.1f} lies "
                "lower in the abelian subgroup",
                "build the molecule with symmetry='D2h' or 'C2v' to accept that state",
            )

    def _densities(self, ci: Any, rank: int) -> DensityMatrices:
        if not isinstance(ci, AnsatzState):
            _refuse("another solver's CI vector", "run mc.kernel() with this solver first")
        if ci.densities is None or (rank == 2 and ci.densities.two is None):
            ci.densities = self._runs.densities(ci.state, rank)
        return ci.densities

    def make_rdm1(self, ci: Any, *_: Any, **__: Any) -> np.ndarray:
        return self._densities(ci, 1).rdm1()

    def make_rdm1s(self, ci: Any, *_: Any, **__: Any) -> tuple[np.ndarray, ...]:
        return tuple(self._densities(ci, 1).one.copy())

    def make_rdm2(self, ci: Any, *arguments: Any, **keywords: Any) -> np.ndarray:
        return self.make_rdm12(ci, *arguments, **keywords)[1]

    def make_rdm12(self, ci: Any, *_: Any, reorder: bool = True, **__: Any) -> tuple[Any, Any]:
        if not reorder:
            _refuse("reorder=False")
        densities = self._densities(ci, 2)
        return densities.rdm1(), densities.rdm2()

    def make_rdm12s(self, ci: Any, *_: Any, reorder: bool = True, **__: Any) -> tuple[Any, Any]:
        if not reorder:
            _refuse("reorder=False")
        densities = self._densities(ci, 2)
        return tuple(densities.one.copy()), tuple(np.array(densities.two))

    def spin_square(self, ci: Any, *_: Any, **__: Any) -> tuple[float, float]:
        """⟨S²⟩ and 2S + 1. It is the result's unbilled value, where there is one."""
        known = isinstance(ci, AnsatzState) and ci.result is not None
        if not known or (value := ci.result.spin_squared) is None:
            one, two = self.make_rdm12(ci)
            value = one.trace() * (4 - one.trace()) / 4 - np.einsum("pqqp", two) / 2
        return float(value), float(np.sqrt(max(0.0, 4 * value + 1)))

    def dump_flags(self, verbose: Any = None) -> "PySCFSolver":
        lib.logger.new_logger(self, verbose).info("******** ADAPT-VQE by qrse ********")
        return self

    def __getattr__(self, name: str) -> Any:
        _refuse(name)
