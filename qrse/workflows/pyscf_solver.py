"""`PySCFSolver`: qrse as the active-space solver of PySCF's CASCI and CASSCF."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn, Unpack

import numpy as np
from pyscf import fci, lib, symm

from qrse.backends.options import BackendKeywords
from qrse.chemistry.force_integrals import make_room_for_gradients
from qrse.chemistry.irreps import PointGroup
from qrse.chemistry.reference import split_electrons
from qrse.chemistry.spin import lowest_multiplicity, spin_squared_of
from qrse.errors import InputError, whole_number
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.options import OutputKeywords, declared, takes
from qrse.results.advice import REASONS
from qrse.results.densities import DensityMatrices
from qrse.results.result import Result
from qrse.solver.eigenstates import eigenstates
from qrse.solver.settings import CorrelationKeywords, SettingsKeywords
from qrse.solver.state import Iteration, State
from qrse.workflows.pyscf_vector import AnsatzRoot, refuse, root_of
from qrse.workflows.warm_runs import WarmRuns

_VARIED = "methods that vary the CI vector: newton(), and state-averaged or MC-PDFT gradients"
_FCI_KERNELS = ("absorb_h1e", "contract_2e", "gen_linkstr", "make_hdiag")


def _roots(problem: Problem, state: State) -> list[AnsatzRoot]:
    return [AnsatzRoot(state, each.point) for each in eigenstates(problem, state)]


def _answer(roots: list[AnsatzRoot], vectors: list[Any]) -> tuple[Any, Any]:
    """As PySCF's solver gives it: lists only for several roots, and energies as NumPy's floats."""
    energies = np.array([root.point.energy for root in roots])
    return (energies, vectors) if len(roots) > 1 else (energies[0], vectors[0])


class SolverKeywords(SettingsKeywords, BackendKeywords, OutputKeywords, total=False):
    pass


class PySCFSolver(lib.StreamObject):
    """Set `mc.fcisolver` to this. It seeks the `nroots` lowest states with S = (Nα − Nβ) / 2.

    If the molecule has symmetry it keeps to `wfnsym`, which PySCF sets. Each call starts from the
    ansatz of the one before. `result` is the latest run, and `ledger` and `cost` cover all calls.
    """

    nroots = 1
    orbsym: Any = None
    wfnsym: Any = None
    spin: int | None = None
    converged: bool | None = None
    result: Result | None = None

    @takes(SolverKeywords, without=declared(CorrelationKeywords))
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
            refuse("resume", "restart PySCF from its own orbitals")
        if callback is not None and not callable(callback):
            raise InputError("callback must be a function that takes an Iteration")
        make_room_for_gradients()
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
    ) -> tuple[Any, Any]:
        """Grow the ansatz until it has converged. PySCF's own tolerances are not used."""
        problem = self._problem(h1, eri, norb, nelec, ecore, asked)
        result = self._runs.solved(problem, self._guess(ci0))
        self.result, self._latest = result, result.state
        self.converged = result.converged is not False
        if not self.converged:
            message = f"qrse has not converged: {REASONS[result.stop_reason]}; see solver.result"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        roots = _roots(problem, result.state)
        for root, level in zip(roots, result.levels, strict=True):
            root.spin_squared = level.spin_squared
            self._check_angular_momentum(root, asked)
        return _answer(roots, [root.as_ci() for root in roots])

    def approx_kernel(
        self,
        h1: Any,
        eri: Any,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: Any = 0,
        **asked: Any,
    ) -> tuple[Any, Any]:
        """Optimise the angles alone, between two orbital steps of one macro-iteration."""
        problem = self._problem(h1, eri, norb, nelec, ecore, asked)
        self._latest = self._runs.reoptimized(problem, self._guess(ci0))
        roots = _roots(problem, self._latest)
        return _answer(roots, roots)

    def _guess(self, ci0: Any) -> State | None:
        root = root_of(ci0[0] if isinstance(ci0, list | tuple) and ci0 else ci0)
        return self._latest if root is None else root.state

    def _problem(
        self, h1: Any, eri: Any, norb: int, nelec: Any, ecore: Any, asked: dict[str, Any]
    ) -> Problem:
        if np.shape(h1) != (norb, norb):
            refuse("unrestricted orbitals (UCASCI and UCASSCF)", "start from RHF or ROHF")
        states = whole_number("nroots", asked.get("nroots") or self.nroots, 1)
        electrons = self._electrons(norb, nelec)
        problem = Problem.from_integrals(h1, eri, electrons, float(ecore), states=states)
        multiplicity = lowest_multiplicity(problem.electrons)
        fixed = vars(self).get("ss_value")
        if fixed is not None and abs(fixed - spin_squared_of(multiplicity)) > 1e-6:
            refuse(
                f"fix_spin_(ss={fixed}) with {problem.electrons} electrons",
                "set the solver's spin to 2S",
            )
        problem = replace(problem, multiplicity=multiplicity, name="PySCF active space")
        orbsym, number = asked.get("orbsym"), self._irrep_number(asked)
        orbsym = self.orbsym if orbsym is None else orbsym
        if number is None:
            return problem
        if orbsym is None or len(orbsym) != norb:
            refuse("wfnsym without the orbitals' orbsym", "build the molecule with symmetry=True")
        names = tuple(map(str, range(8)))
        group = PointGroup("PySCF's numbers", names, tuple(int(n) % 10 for n in orbsym))
        return replace(problem, point_group=group, irrep=names[number % 10])

    def _electrons(self, norb: int, nelec: Any) -> Any:
        """As in PySCF's solver, `spin` overrides the (Nα, Nβ) that CASCI passes."""
        if self.spin is None:
            return nelec
        return split_electrons(int(np.sum(nelec)), whole_number("spin", self.spin), norb)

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

    def _check_angular_momentum(self, found: AnsatzRoot, asked: dict[str, Any]) -> None:
        """A linear molecule's Σ and Δ states share an irrep of the abelian group that qrse keeps.

        With L_z = i Σ A[p, q] E_pq, ⟨L_z²⟩ = −Σ A[p, q] A[r, s] (Γ[p, q, r, s] + δ_qr γ[p, s]).
        """
        partners, number = getattr(self.orbsym, "degen_mapping", None), self._irrep_number(asked)
        if partners is None or number is None:
            return
        momentum = symm.basis.linearmole_irrep2momentum
        turn = np.zeros((len(partners),) * 2)
        turn[np.arange(len(partners)), partners] = [momentum(int(n)) for n in self.orbsym]
        one, two = self._summed(found)
        value = -np.einsum("pq,rs,pqrs", turn, turn, two) - np.vdot(turn @ turn, one)
        if abs(value - momentum(number) ** 2) > 1.0:
            refuse(
                f"this wfnsym of a linear molecule, since a state with ⟨Lz²⟩ = {value:.1f} lies "
                "lower in the abelian subgroup",
                "build the molecule with symmetry='D2h' or 'C2v' to accept that state",
            )

    def _root(self, ci: Any) -> AnsatzRoot:
        if (root := root_of(ci)) is None:
            refuse(
                f"another solver's CI vector, or {_VARIED}",
                "use mc.kernel(), and the states that it returns",
            )
        return root

    def _densities(self, ci: Any, rank: int) -> DensityMatrices:
        root = self._root(ci)
        if root.densities is None or (rank == 2 and root.densities.two is None):
            root.densities = self._runs.densities(root.point, rank)
        return root.densities

    def _summed(self, ci: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of one state. A state average overrides `make_rdm12` to take them all."""
        densities = self._densities(ci, 2)
        return densities.rdm1(), densities.rdm2()

    def make_rdm1(self, ci: Any, *_: Any, **__: Any) -> np.ndarray:
        return self._densities(ci, 1).rdm1()

    def make_rdm1s(self, ci: Any, *_: Any, **__: Any) -> tuple[np.ndarray, ...]:
        return tuple(self._densities(ci, 1).one.copy())

    def make_rdm2(self, ci: Any, *arguments: Any, **keywords: Any) -> np.ndarray:
        return self.make_rdm12(ci, *arguments, **keywords)[1]

    def make_rdm12(self, ci: Any, *_: Any, reorder: bool = True, **__: Any) -> tuple[Any, Any]:
        if not reorder:
            refuse("reorder=False")
        return self._summed(ci)

    def make_rdm12s(self, ci: Any, *_: Any, reorder: bool = True, **__: Any) -> tuple[Any, Any]:
        if not reorder:
            refuse("reorder=False")
        densities = self._densities(ci, 2)
        return tuple(densities.one.copy()), tuple(np.array(densities.two))

    def spin_square(self, ci: Any, *_: Any, **__: Any) -> tuple[float, float]:
        """⟨S²⟩ and 2S + 1. It is the result's unbilled value, where there is one."""
        if (value := self._root(ci).spin_squared) is None:
            one, two = self._summed(ci)
            value = one.trace() * (4 - one.trace()) / 4 - np.einsum("pqqp", two) / 2
        return float(value), float(np.sqrt(max(0.0, 4 * value + 1)))

    def trans_rdm1(self, bra: Any, ket: Any, norb: int, nelec: Any, *_: Any, **__: Any) -> Any:
        """⟨bra|a†_q a_p|ket⟩ at [p, q], summed over spins. It is simulated, and not billed."""
        return sum(self.trans_rdm1s(bra, ket, norb, nelec))

    def trans_rdm1s(self, bra: Any, ket: Any, norb: int, nelec: Any, *_: Any, **__: Any) -> Any:
        electrons = self._electrons(norb, nelec)
        return fci.direct_spin1.trans_rdm1s(np.asarray(bra), np.asarray(ket), norb, electrons)

    def trans_rdm12(self, *_: Any, **__: Any) -> NoReturn:
        refuse(f"trans_rdm12, which serves {_VARIED}")

    def transform_ci_for_orbital_rotation(self, ci: Any, norb: int, nelec: Any, u: Any) -> Any:
        """The same state over other active orbitals, such as natural ones. Nothing is measured."""
        return self._root(ci).rotated(np.asarray(u)).as_ci()

    def large_ci(self, ci: Any, norb: int, nelec: Any, *arguments: Any, **keywords: Any) -> Any:
        """The leading determinants of the simulated state, which `mc.analyze()` lists."""
        electrons = self._electrons(norb, nelec)
        return fci.addons.large_ci(np.asarray(ci), norb, electrons, *arguments, **keywords)

    def dump_flags(self, verbose: Any = None) -> "PySCFSolver":
        lib.logger.new_logger(self, verbose).info("******** ADAPT-VQE by qrse ********")
        return self

    def __getattr__(self, name: str) -> Any:
        refuse(f"{name}, which serves {_VARIED}" if name in _FCI_KERNELS else name)
