"""Calling an agent that takes observations: a function or a ``.predict``, for one or for batches, in any array type."""

import inspect
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

CURES = (
    "Give it a .reset() that clears its memory, Stable-Baselines3's .predict(observation, state, episode_start), "
    "or a .play(env) that plays one episode; or play it in your own loop under finalphase.watch(env)"
)
_PREDICT_KEYWORDS = ("state", "episode_start", "deterministic")
_NAMES_OF_STATE = re.compile("state|hidden|carry|memory|reward|prev|last_|history|^h$|^hx$")
Convert = Callable[[Any], Any]


class Question(NamedTuple):
    """What an agent is shown at a decision, or at a batch of them."""

    observation: Any
    masks: NDArray[Any] | None = None

    def rows(self, chosen: Any) -> "Question":
        """Indexes every array."""
        return Question(*each(lambda array: array[chosen], tuple(self)))


def each(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a function to the arrays of observations, which a wrapper may have made dicts or tuples."""
    first = values[0]
    if isinstance(first, dict):
        return {key: each(function, *(value[key] for value in values)) for key in first}
    if isinstance(first, tuple):
        return tuple(each(function, *parts) for parts in zip(*values, strict=True))
    return None if first is None else function(*values)


def as_numpy(value: Any) -> NDArray[Any]:
    """A NumPy array, from any library's."""
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


def unchanged(value: Any) -> Any:
    """The conversion from NumPy to NumPy."""
    return value


def parameters_of(function: Any) -> dict[str, inspect.Parameter]:
    """A function's parameters; none if they cannot be read."""
    try:
        return dict(inspect.signature(getattr(function, "forward", function)).parameters)
    except (TypeError, ValueError):
        return {}


def has_method(agent: Any, name: str, arguments: int | None = None) -> bool:
    """Whether the agent has such a method and, if a number is given, whether that takes so many arguments."""
    method = getattr(agent, name, None)
    try:
        return callable(method) and (arguments is None or inspect.signature(method).bind(*range(arguments)) is not None)
    except (TypeError, ValueError):
        return False


def start_episode(agent: Any) -> None:
    """Tell an agent with a ``.reset()`` that a new episode begins."""
    if has_method(agent, "reset", 0):
        agent.reset()


class CarriesStateError(ValueError):
    """An agent keeps state in a way that a score cannot follow."""

    def __init__(self, how: str) -> None:
        super().__init__(f"this agent seems to carry state that a score cannot follow: {how}. {CURES}")


@dataclass(frozen=True)
class Signature:
    """How an agent is called.

    Attributes:
        size: the numbers in one action.
        keywords: those of ``state``, ``episode_start``, ``deterministic`` and ``action_masks`` that it is given.
        spare: its other parameters.
        convert: makes its kind of array from NumPy's.
        least_batch: 0 if it takes a single observation; else the batch that one must be repeated to fill.
    """

    size: int
    deterministic: bool
    keywords: frozenset[str]
    spare: tuple[str, ...]
    convert: Convert = unchanged
    least_batch: int = 0

    @classmethod
    def of(cls, agent: Any, size: int, deterministic: bool) -> "Signature":
        """From the agent's parameters. Those that ask for its own past are refused."""
        parameters = parameters_of(agent.predict if has_method(agent, "predict") else agent)
        keywords = {"deterministic", "action_masks"} & {*parameters}
        if has_method(agent, "predict"):
            takes_any = not parameters or any(given.kind is given.VAR_KEYWORD for given in parameters.values())
            keywords |= {name for name in _PREDICT_KEYWORDS if takes_any or name in parameters}
        named = [
            given
            for given in list(parameters.values())[1:]
            if given.kind not in (given.VAR_KEYWORD, given.VAR_POSITIONAL)
        ]
        spare = [given for given in named if given.name not in keywords]
        for given in spare:
            unset = given.default is None or isinstance(given.default, int | float)  # not a value bound by a default
            if given.default is given.empty or (unset and _NAMES_OF_STATE.search(given.name)):
                raise CarriesStateError(f"it takes {given.name!r} besides the observation")
        # CleanRL's networks take an optional action, and return its probability.
        return cls(
            size, deterministic, frozenset(keywords), tuple(given.name for given in spare if given.name != "action")
        )

    def fitted(self, agent: Any, question: Question, converts: Sequence[Convert], copies: int) -> "Signature":
        """With the first form in which the agent answers. If there is none, the error says what each gave."""
        errors: dict[str, Exception] = {}
        torch = sys.modules.get("torch")
        for convert in dict.fromkeys([*converts, unchanged, *([torch.tensor] if torch else [])]):
            for least_batch in dict.fromkeys((0, 1, copies)):
                form = replace(self, convert=convert, least_batch=least_batch)
                try:
                    Caller(agent, form).one(question, True)
                except CarriesStateError:
                    raise
                except Exception as error:  # the agent's own code may raise anything
                    batch = f"a batch of {least_batch}" if least_batch else "one"
                    errors[f"{batch} in {'NumPy' if convert is unchanged else 'tensors'}"] = error
                else:
                    return form
        first = next(iter(errors.values()))
        if len({repr(error) for error in errors.values()}) == 1:
            raise first
        tried = "; ".join(f"given {form}, {type(error).__name__}: {error}" for form, error in errors.items())
        raise ValueError(f"the agent gave no action for an observation in any form: {tried}") from first


class Caller:
    """Asks an agent for actions, and hands it back its recurrent state."""

    def __init__(self, agent: Any, signature: Signature) -> None:
        self.agent, self.signature, self.state = agent, signature, None

    def one(self, question: Question, starting: bool) -> NDArray[Any]:
        """The action for one observation, as a flat array."""
        if starting:
            start_episode(self.agent)
            self.state = None
        if batch := self.signature.least_batch:
            question = question.rows(None).rows(np.zeros(batch, np.int64))
        return np.asarray(self.many(question, np.full(max(batch, 1), starting))[0])

    def together(self, questions: Sequence[Question], starting: Sequence[bool]) -> NDArray[Any]:
        """A row of actions for each of these unrelated observations."""
        batch = Question(*each(lambda *arrays: np.stack(arrays), *map(tuple, questions)))
        size = self.signature.least_batch if self.signature.least_batch > 1 else len(questions)
        answers = []
        for start in range(0, len(questions), size):
            self.state, rows = None, np.arange(start, start + size) % len(questions)
            answers.append(self.many(batch.rows(rows), np.asarray(starting)[rows]))
        return np.concatenate(answers)[: len(questions)]

    def many(self, question: Question, starting: NDArray[Any]) -> NDArray[Any]:
        """A row of actions for each observation of a batch."""
        signature, torch = self.signature, sys.modules.get("torch")
        # Copies, as the agent may write on them.
        observation, masks = each(lambda array: signature.convert(array.copy()), tuple(question))
        given = {"state": self.state, "episode_start": starting, "deterministic": signature.deterministic}
        given.update({} if masks is None else {"action_masks": masks})
        function = self.agent.predict if has_method(self.agent, "predict") else self.agent
        with torch.no_grad() if torch else nullcontext():
            answer = function(observation, **{name: given[name] for name in signature.keywords & {*given}})
        if isinstance(answer, tuple) and not (len(answer) == signature.size > 1 and all(map(np.isscalar, answer))):
            self._keep_state(answer[1:])
            answer = answer[0]
        actions = as_numpy(answer)
        if actions.size != len(starting) * signature.size:
            wanted = f"{len(starting)} action(s) of length {signature.size}"
            raise ValueError(f"it gave an array of shape {actions.shape}, and not {wanted}")
        return actions.reshape(len(starting), signature.size)

    def _keep_state(self, extras: tuple[Any, ...]) -> None:
        """What an agent returns beside its action is its state, or harmless: a value or a probability, say."""
        if "state" in self.signature.keywords:
            self.state = extras[0] if extras else None
        elif any(extra is not None for extra in extras) and (
            self.signature.spare
            or has_method(self.agent, "predict")
            or any(isinstance(extra, tuple) for extra in extras)
        ):
            raise CarriesStateError("it returns something beside its action that it is never given back")
