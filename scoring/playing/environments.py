"""What a score plays in: new simulators, or a copy of the user's environment with nothing that learns or records."""

import gc
import pickle
import sys
from collections.abc import Callable, Sequence
from functools import partial
from inspect import isroutine
from io import BytesIO
from threading import Lock, RLock
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym
import numpy as np

from finalphase.envs import FinalPhaseEnv, KitProblem, Problem
from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.final_phase_env import Simulated
from finalphase.envs.kits import records as kit_records
from finalphase.envs.kits.env import KitSimulator
from finalphase.envs.kits.modes import KitModes
from finalphase.envs.models import SingleProblem, model_of
from finalphase.envs.part.dials import DialledSimulator
from finalphase.envs.part.lookahead import charge_all, knots_of
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import extension_record, parameter_record
from finalphase.scoring.layers import (
    AnyEnv,
    has_subprocesses,
    is_a,
    is_library,
    is_ours,
    layers,
    on_each_base,
    package_of,
    simulators_in,
)
from finalphase.scoring.playing.copying import MONITOR_FILE, copy_together, without_finaliser
from finalphase.scoring.playing.interfaces import USE_WATCH, owner_of
from finalphase.support.arrays import Floats, Observations

Scale = Callable[[Observations], Observations]

# The libraries' own layers that leave observations, actions and the end of an episode as they are.
_TRANSPARENT = {
    "gymnasium": {
        "Autoreset",
        "ClipReward",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "SyncVectorEnv",
        "TransformReward",
    },
    "stable_baselines3": {"DummyVecEnv", "Monitor", "VecCheckNan", "VecMonitor"},
}
_NORMALISER = {"stable_baselines3": {"VecNormalize"}}
# Those that only record or show what passes. The copy leaves them out.
_RECORDERS = {
    "gymnasium": {"RecordVideo", "HumanRendering"},
    "stable_baselines3": {"VecVideoRecorder"},
    "minari": {"DataCollector"},
}
# Stable-Baselines3's and Gymnasium's switches for a normaliser's learning.
_LEARNING_SWITCHES = ("training", "_update_running_mean")


class Simulation(NamedTuple):
    """The ``modes`` that a score's simulators show. ``pinned`` and ``truth`` are those of a `Setting`."""

    modes: BaseModes
    pinned: Problem | None = None
    truth: SingleProblem | None = None

    @classmethod
    def of_orders(cls, told: SingleProblem, truth: SingleProblem | None = None) -> "Simulation":
        """For an agent that needs no environment, and gives quantities."""
        return cls(model_of(told).modes(told, action="quantity"), truth=None if truth == told else truth)

    @property
    def problem(self) -> SingleProblem:
        """The one that is played."""
        return self.truth or self.pinned or self.modes.problem

    def simulator(self, copies: int) -> Simulator:
        """A new simulator with so many copies."""
        modes, pinned, truth = self
        if truth is None:
            simulator = model_of(modes.problem).env_type.new_simulator(modes, copies)
        elif isinstance(modes, KitModes):
            simulator = _MisleadingKits(modes, copies, KitProblem.expect(truth, "a depot with kits"))
        else:
            assert isinstance(modes, Modes)
            simulator = _MisleadingPart(modes, copies, pinned or modes.problem, Problem.expect(truth, "one part"))
        self.set_up([simulator])
        return simulator

    def single_env(self) -> FinalPhaseEnv:
        """A new environment with no wrapper."""
        modes = self.modes
        env_type = model_of(modes.problem).env_type
        env = env_type(modes.problem, observation=modes.observation, action=modes.action, **modes.dials)
        env.simulator = self.simulator(1)
        return env

    def set_up(self, simulators: list[Simulator]) -> None:
        """Let these count against no budget and, if they are a range's, play only the pinned problem."""
        for simulator in simulators:
            vars(simulator).update(meter=None, pinned=self.pinned)


class _MisleadingPart(DialledSimulator):
    """Plays the true problem, while all that it says of itself is of the assumed one.

    An environment reads its spaces, its ``problem`` and the meaning of its actions from its simulator's modes. So with
    this in a copy of it, the agent, its wrappers and their masks learn of the truth only by what happens to them.
    """

    def __init__(self, modes: Modes, copies: int, assumed: Problem, truth: Problem) -> None:
        super().__init__(modes, copies)
        self.parameters = parameter_record(truth, by_level=modes.action != "quantity")
        self.extensions = extension_record(truth, modes.observation)
        if self.extensions is not None and truth.lead_time:  # the pipeline's bins of age keep their assumed width
            self.extensions["age_span"] = (1 + 2 * assumed.lead_time_cv) * assumed.lead_time / truth.lead_time

        shown = modes.constants_of(assumed)
        if shown:
            self.parameters["shows_problem"] = True
            self.parameters["shown"] = shown
            self.quantities = np.tile([*shown, assumed.initial_stock], (copies, 1))

        self._mean_rate = assumed.mean_rate
        self._assumed_parameters = parameter_record(assumed)
        self._knots = knots_of(DemandLaw(assumed))

    def _charge_expected_costs(self) -> None:
        """An expected cost is a forecast, so it comes from the assumed problem."""
        charge_all(self._assumed_parameters, self._knots, self._batch_sizes, self.outcome_records)

    def hidden_rates(self) -> Floats:
        return np.full(self.copies, self._mean_rate)


class _MisleadingKits(KitSimulator):
    def __init__(self, modes: KitModes, copies: int, truth: KitProblem) -> None:
        super().__init__(modes, copies)
        self._parameters = kit_records.parameter_record(truth, by_level=modes.action == "level")


class Copied(NamedTuple):
    """The copies that play. ``of_originals`` are those of the ``originals`` that the user's methods may still read."""

    agent: Any
    actor: Any
    env: AnyEnv = None
    originals: Sequence[object] = ()
    of_originals: Sequence[object] = ()


class UsersEnv:
    """A user's environment. It is only ever read.

    Attributes:
        layers: all of them, with copies of those that live in subprocesses.
        wrapper: the name of the first layer that may change what the agent sees or does; None if none may.
        only_normalises: whether that is a ``VecNormalize``, and there is no other such layer.
    """

    def __init__(self, env: AnyEnv) -> None:
        self.env = env
        self.modes = modes_of(env)
        self.layers = list(layers(env))
        self._stand_ins: dict[int, AnyEnv] = {}
        if has_subprocesses(env.unwrapped):
            local = _brought_here(env.unwrapped)
            self._stand_ins[id(env.unwrapped)] = local
            for layer in layers(local):
                layer.__class__ = without_finaliser(type(layer))
                self.layers.append(layer)
        for layer in self.layers:
            if _is_among(layer, _RECORDERS):
                self._stand_ins[id(layer)] = vars(layer).get("venv") or layer.env
        kept = (layer for layer in self.layers if id(layer) not in self._stand_ins)
        wrappers = [layer for layer in kept if not _is_transparent(layer)]
        self.wrapper = type(wrappers[0]).__name__ if wrappers else None
        self.only_normalises = len(wrappers) == 1 and _is_among(wrappers[0], _NORMALISER)

    def copy_with(self, agent: object, actor: object, simulation: Simulation) -> Copied:
        """Copies of the environment, and of an agent and its actor, which may refer to it."""
        stand_ins = dict(self._stand_ins)
        if simulation.truth is not None:
            simulators = [layer.simulator for layer in self.layers if isinstance(layer, Simulated)]
            stand_ins.update({id(simulator): simulation.simulator(simulator.copies) for simulator in simulators})
        originals = [*self.layers, *simulators_in(self.env)]
        if not isroutine(owner_of(agent)):
            originals.append(owner_of(agent))
        copies, reachable = copy_together([self.env, agent, actor, originals], stand_ins, originals)
        env, agent, actor, of_originals = copies
        for layer in layers(env):
            attributes: dict[str, Any] = layer.__dict__
            for switch in _LEARNING_SWITCHES:
                if switch in attributes:
                    attributes[switch] = False
            if is_a(layer, "stable_baselines3.common.vec_env.VecEnv") and "_options" in attributes:
                layer._options = [{} for _ in layer._options]  # they were meant for the user's next reset
        simulation.set_up(simulators_in(env))
        return Copied(agent, actor, env, originals, of_originals) if reachable else Copied(agent, actor, env)


def has_users_layer(env: AnyEnv) -> bool:
    """Whether the user wrote one of the wrappers. What a library's wrappers do is known, but such a one may do more."""
    return not all(is_library(type(layer).__module__) for layer in layers(env))


def scaling_in(env: AnyEnv) -> Scale | None:
    """What the ``VecNormalize`` in a score's environment does to observations. It is frozen, so that is a function."""
    for layer in layers(env):
        if _is_among(layer, _NORMALISER) and layer.norm_obs:
            scale: Scale = layer.normalize_obs
            return scale
    return None


def _is_transparent(layer: AnyEnv) -> bool:
    if _is_among(layer, _NORMALISER):
        return not layer.norm_obs
    return is_ours(layer) or _is_among(layer, _TRANSPARENT)


def _is_among(layer: object, classes_by_package: dict[str, set[str]]) -> bool:
    """Whether a layer is of one of these very classes. A subclass may do anything."""
    kind = type(layer)
    return kind.__name__ in classes_by_package.get(package_of(kind.__module__), ())


def _brought_here(base: AnyEnv) -> AnyEnv:
    """A vector environment in this process, with a copy of what each of the subprocesses holds."""
    if base.closed:  # only Gymnasium's keeps the way to make them again, and `modes_of` has refused any other
        makers = base.env_fns
    else:
        makers = []
        for parcel in on_each_base(base, _pickled_with_wrappers):
            if isinstance(parcel, str):
                raise ValueError(
                    f"a score plays on a copy, but a subprocess could not send one ({parcel}): {USE_WATCH}"
                )
            makers.append(partial(pickle.loads, parcel))
    if isinstance(base, gym.vector.VectorEnv):
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=base.metadata["autoreset_mode"])
    return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)


def _pickled_with_wrappers(base: Simulated) -> bytes | str:
    """In a subprocess: its environment with all wrappers, pickled; or why that failed."""
    # A call from outside reaches only the base, which has no link to its wrappers: find them among all objects.
    # To ask for a wrapper itself would end the subprocess whenever plain pickle cannot send it.
    wrappers = (found for found in gc.get_objects() if issubclass(type(found), gym.Wrapper) and "env" in vars(found))
    around = (wrapper for wrapper in wrappers if wrapper.unwrapped is base)
    outermost = max(around, key=lambda wrapper: len(list(layers(wrapper))), default=base)
    stream = BytesIO()
    try:
        _SubprocessPickler(stream).dump(outermost)
    except Exception as error:  # raising would end the subprocess
        return str(error)
    return stream.getvalue()


class _SubprocessPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves behind what must not travel: a monitor's file, locks, recorders and finalisers."""

    def reducer_override(self, value: Any) -> Any:
        if is_a(value, MONITOR_FILE):
            return type(None), ()
        if type(value) in (type(Lock()), type(RLock())):
            return RLock, ()
        if _is_among(value, _RECORDERS):
            return list.pop, ([value.env],)  # it loads as the environment that it wraps
        if hasattr(type(value), "__del__") and not is_library(type(value).__module__) and hasattr(value, "__dict__"):
            return _blank, (type(value),), vars(value)
        return super().reducer_override(value)


def _blank(kind: type) -> object:
    return object.__new__(without_finaliser(kind))
