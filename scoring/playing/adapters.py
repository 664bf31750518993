"""`Actor`, the one protocol by which a score asks for decisions, and an adapter to it for each interface."""

import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from finalphase.envs import Policy
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.scoring.playing.arrays import Array, View, as_numpy, each, library_of, stacked
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import copy_of
from finalphase.scoring.playing.interfaces import CURES, Agent, CarriesStateError, has_method
from finalphase.scoring.progress import advance
from finalphase.support.arrays import Bools, Ints

MAX_ORDER = 10**9
_PREDICT_KEYWORDS = {"state", "episode_start", "deterministic"}
_NOT_HANDED_BACK = "it returns something beside its action that it is never given back"
_CANNOT_FILL = (
    "a score cannot fill this agent's parameter {name!r}. If it takes a random key, a generator or weights there, "
    "score a function of the observation that supplies them, and that splits a JAX key anew at each call. "
    "If it uses it to carry state, a score cannot follow that. " + CURES
)


class Form(NamedTuple):
    """The form in which an agent takes one observation."""

    convert: Callable[[Any], Any] | None = None  # for each of its arrays; None hands it over untouched
    batch: int = 0  # the rows of the batch that the observation must be repeated to fill; 0 if it takes it bare


class Actor(ABC):
    """An agent that answers a view with an action.

    Attributes:
        form: the result of `find_form`.
        state: what a recurrent agent returned last, to be handed back to it.
        samples: whether it was asked to sample its actions, and can.
        reads_count: whether it is told the demands so far.
        reads_masks: whether it takes action masks.
        returns_its_memory: whether its interface says that it has no memory but `state`.
    """

    action_size = 1
    samples = False
    reads_count = False
    reads_masks = False
    returns_its_memory = False

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.form = Form()
        self.state: object = None

    @abstractmethod
    def _answer(self, views: View, starting: Bools) -> Any:
        """The action for one view or the actions for a batch, as the agent gave them."""

    @abstractmethod
    def start_sampling(self, seed: int) -> None:
        """Ask the agent to sample its actions. `samples` then says whether it can."""

    @property
    def has_reset(self) -> bool:
        """Whether the agent has a ``.reset()`` that clears its memory."""
        return has_method(self.agent, "reset", arguments=0)

    def act(self, views: View, starting: Bools) -> Array:
        """A row of actions for each row of a batch. ``starting`` marks the first decisions of episodes."""
        advance(decisions=len(starting))
        return self._as_rows(self._answer(views, starting), len(starting))

    def act_once(self, view: View, starting: bool) -> Any:
        """The action at one decision of an episode: a plain Python value as the agent gave it, or else a flat array."""
        advance(decisions=1)
        if starting:
            self.state = None
            if self.has_reset:
                self.agent.reset()
        views, flags = self._in_its_form(view, starting)
        answer = self._answer(views, flags)
        actions = self._as_rows(answer, len(flags))
        is_plain = isinstance(answer, int | float | str | list | tuple) and not self.form.batch
        return answer if is_plain else actions[0]

    def find_form(self, first_view: View, copies: int) -> Form:
        """Try out how the agent takes one view, in an environment with so many copies."""
        errors: dict[str, tuple[str, Exception]] = {}  # each different one, with the first form that led to it
        for description, form in _forms_to_try(copies):
            self.form = form
            try:
                self.act_once(copy_of(first_view), starting=True)  # a copy, as the agent may write on it
            except CarriesStateError:
                raise
            except Exception as error:  # the agent's own code may raise anything
                errors.setdefault(repr(error), (description, error))
            else:
                return form
        _, first_error = next(iter(errors.values()))
        if len(errors) == 1:
            raise first_error
        tried = "; ".join(f"given {form}, {type(error).__name__}: {error}" for form, error in errors.values())
        raise ValueError(f"the agent gave no action for an observation in any form: {tried}") from first_error

    def keep_rows(self, rows: Ints, count: int, axis: int) -> None:
        """Of the state of a batch of ``count`` episodes, which lie along this axis of its arrays, keep these."""

        def kept(array: Any) -> Any:
            if array.shape[axis] != count:
                raise ValueError(f"a state of shape {array.shape} is not that of {count} episodes")
            return array[(slice(None),) * axis + (rows,)]

        self.state = each(kept, self.state)

    def _in_its_form(self, view: View, starting: bool) -> tuple[View, Bools]:
        if self.form.batch:
            view = stacked([view] * self.form.batch)
        return view, np.full(max(self.form.batch, 1), starting)

    def _as_rows(self, answer: object, rows: int) -> Array:
        actions = as_numpy(answer)
        if actions.size != rows * self.action_size:
            wanted = f"{rows} action(s) of length {self.action_size}"
            raise ValueError(f"it gave an array of shape {actions.shape}, and not {wanted}")
        return actions.reshape(rows, self.action_size)


class RuleActor(Actor):
    """For ``order(remaining, position, initial)``. Its observation is those three and the demands so far."""

    def __init__(self, agent: Agent) -> None:
        super().__init__(agent)
        if isinstance(agent, Policy) and type(agent).order is Policy.order:
            self.reads_count = agent.reads_count
        else:
            self.reads_count = "demands" in _parameters_of(agent.order)

    def _answer(self, views: View, starting: Bools) -> Array:
        is_bare = np.ndim(views.observation[0]) == 0
        remaining, position, initial, demands = each(np.generic.item if is_bare else np.array, views.observation)
        if self.reads_count:
            answer = self.agent.order(remaining, position, initial, demands=demands)
        else:
            answer = self.agent.order(remaining, position, initial)
        orders = np.asarray(answer) if is_bare else np.broadcast_to(answer, len(starting))
        return _checked_orders(orders.reshape(len(starting), 1))

    def start_sampling(self, seed: int) -> None:
        noisy = self.agent.sampling() if isinstance(self.agent, Policy) else None
        if noisy is not None:
            self.agent = noisy
            self.samples = True


class EnvActor(Actor):
    """For an agent that takes an environment's observations, in any kind of array.

    If it ``predicts``, it has Stable-Baselines3's ``predict(observation, state, episode_start, deterministic)``. If
    not, it is a function. Beside its action, that may return plain figures, such as a value or a probability.

    Attributes:
        unused_parameters: those that its own loop may fill, but a score leaves at their defaults.
    """

    def __init__(self, agent: Agent, action_size: int, predicts: bool) -> None:
        super().__init__(agent)
        self.action_size = action_size
        self._predicts = predicts
        self._deterministic = True
        parameters = _parameters_of(agent.predict if predicts else agent)
        self._keywords = {"deterministic", "action_masks"} & set(parameters)
        if predicts:
            takes_any = not parameters or any(given.kind is given.VAR_KEYWORD for given in parameters.values())
            self._keywords |= _PREDICT_KEYWORDS if takes_any else _PREDICT_KEYWORDS & set(parameters)
        self.reads_masks = "action_masks" in self._keywords
        self.returns_its_memory = "state" in self._keywords
        self.unused_parameters = []
        for parameter in list(parameters.values())[1:]:
            if parameter.name in self._keywords or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
                continue
            if parameter.default is parameter.empty:
                raise ValueError(_CANNOT_FILL.format(name=parameter.name))
            if not callable(parameter.default):
                self.unused_parameters.append(parameter.name)

    def _answer(self, views: View, starting: Bools) -> object:
        answer, extras = self._call(views, starting)
        if self.returns_its_memory:
            self.state = extras[0] if extras else None
        elif extras and any(map(self._may_be_state, extras)):
            raise CarriesStateError(_NOT_HANDED_BACK)
        return answer

    def _may_be_state(self, extra: object) -> bool:
        return extra is not None if self._predicts else isinstance(extra, tuple)  # as an LSTM's state is

    def _call(self, views: View, starting: Bools, **further: object) -> tuple[object, tuple[object, ...]]:
        """The agent's action, and whatever it returned beside that."""
        observation, masks = views if self.form.convert is None else each(self.form.convert, tuple(views))
        offered = {"state": self.state, "episode_start": starting, "deterministic": self._deterministic}
        if masks is not None:
            offered["action_masks"] = masks
        keywords = {name: value for name, value in offered.items() if name in self._keywords}
        function = self.agent.predict if self._predicts else self.agent
        torch = sys.modules.get("torch")
        with torch.no_grad() if torch else nullcontext():
            answer = function(observation, **keywords, **further)
        if not isinstance(answer, tuple):
            return answer, ()
        is_one_action = len(answer) == self.action_size > 1 and all(map(np.isscalar, answer))
        return (answer, ()) if is_one_action else (answer[0], answer[1:])

    def start_sampling(self, seed: int) -> None:
        if getattr(self.agent, "use_sde", False):
            raise ValueError(f"this model holds its noise between calls (use_sde), so it cannot be sampled. {CURES}")
        space = getattr(self.agent, "action_space", None)
        if isinstance(space, gym.Space):
            space.seed(seed)  # DQN explores with that
        self._deterministic = False
        if isinstance(self.agent, BasePolicy):
            self.samples = self.agent.sampling() is not None
        else:
            self.samples = "deterministic" in self._keywords

    def find_form(self, first_view: View, copies: int) -> Form:
        """A function that returns more than an action, and has a parameter to spare, may expect it back there."""
        form = super().find_form(first_view, copies)
        if self._predicts or not self.unused_parameters:
            return form
        views, starting = self._in_its_form(first_view, starting=True)
        with seeded_generators(0):
            action, extras = self._call(views, starting)
            returns_more = any(extra is not None for extra in extras)
            if returns_more and not all(self._echoes(name, action, views, starting) for name in self.unused_parameters):
                raise CarriesStateError(_NOT_HANDED_BACK)
        return form

    def _echoes(self, parameter: str, action: object, views: View, starting: Bools) -> bool:
        """Whether a parameter only sets the action, as in a network that also gives the probability of any action."""
        for value in (0, 1):
            given = np.full_like(as_numpy(action), value)
            try:
                returned, _ = self._call(views, starting, **{parameter: library_of(action).asarray(given)})
            except Exception:  # it takes something else there
                return False
            if not np.array_equal(as_numpy(returned), given):
                return False
        return True


def _forms_to_try(copies: int) -> Iterator[tuple[str, Form]]:
    """Each with its description. What the environment made goes first, and a bare observation before batches."""
    conversions: dict[str, Any] = {"untouched": None, "in NumPy": as_numpy}
    if "torch" in sys.modules:
        torch = sys.modules["torch"]
        conversions["in tensors"] = torch.tensor
        if torch.cuda.is_initialized():
            conversions["in tensors on the GPU"] = partial(torch.tensor, device="cuda")
    for kind, convert in conversions.items():
        for batch in sorted({0, 1, copies}):
            amount = f"a batch of {batch}" if batch else "one"
            yield f"{amount} {kind}", Form(convert, batch)


def _parameters_of(function: Any) -> dict[str, inspect.Parameter]:
    """The parameters that a call can fill, less those that a partial has bound; none if they cannot be read."""
    torch = sys.modules.get("torch")
    if torch and type(function).__call__ is torch.nn.Module.__call__:  # it hands everything on
        function = function.forward
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
    bound = function.keywords if isinstance(function, partial) else {}
    return {name: parameter for name, parameter in parameters.items() if name not in bound}


def _checked_orders(answer: Array) -> Array:
    if answer.dtype.kind not in "iufb":
        raise ValueError(f".order must return numbers of parts, not {answer.flat[0]!r}")
    valid = (answer >= 0) & (answer <= MAX_ORDER) & (answer == np.rint(answer))
    if not valid.all():
        raise ValueError(f".order must return whole numbers from 0 to {MAX_ORDER:,}, not {answer[~valid][0]}")
    return np.array(answer, np.int64)
