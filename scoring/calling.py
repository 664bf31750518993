"""Calling any agent: a function or a ``.predict``, written for one observation or for batches, in NumPy or torch."""

import inspect
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PREDICT_KEYWORDS = ("state", "episode_start", "deterministic")


def parameters_of(function: Any) -> dict[str, inspect.Parameter]:
    """A function's parameters; none if they cannot be read."""
    try:
        return dict(inspect.signature(getattr(function, "forward", function)).parameters)
    except (TypeError, ValueError):
        return {}


def each(function: Callable[[Any], Any], observation: Any) -> Any:
    """Apply a function to each array of an observation, which a wrapper may have made a dict or a tuple."""
    if isinstance(observation, dict):
        return {key: each(function, own) for key, own in observation.items()}
    if isinstance(observation, tuple):
        return tuple(each(function, own) for own in observation)
    return function(observation)


def row_of(batch: Any, rows: int | slice) -> Any:
    """One observation of a batch, or a smaller batch."""
    return each(lambda own: own[rows], batch)


class Caller:
    """An agent whose action has ``size`` numbers. `learn_single` and `learn_batch` find out how to call it."""

    def __init__(self, agent: Any, size: int, deterministic: bool) -> None:
        self._is_predict = hasattr(agent, "predict")
        self._function, self._size, self._deterministic = getattr(agent, "predict", agent), size, deterministic
        parameters = parameters_of(self._function)
        self._keywords: set[str] = {name for name in ("deterministic", "action_masks") if name in parameters}
        if self._is_predict:
            takes_any = not parameters or any(own.kind is own.VAR_KEYWORD for own in parameters.values())
            self._keywords |= {name for name in _PREDICT_KEYWORDS if takes_any or name in parameters}
        self.takes_masks, self.can_sample = "action_masks" in self._keywords, "deterministic" in self._keywords
        self._as_tensor = self._needs_batch = False

    def single(
        self, observation: Any, starting: bool, state: Any = None, masks: Any = None
    ) -> tuple[NDArray[Any], Any]:
        """The action for one observation, as a flat array, and the agent's recurrent state."""
        if self._needs_batch:
            observation, masks = (
                each(lambda own: np.asarray(own)[None], observation),
                masks if masks is None else masks[None],
            )
        actions, state = self.batch(observation, np.array([starting]), state, masks)
        return actions[0], state

    def batch(
        self, seen: Any, starting: NDArray[Any], state: Any = None, masks: Any = None
    ) -> tuple[NDArray[Any], Any]:
        """A row of actions for each observation, and the agent's recurrent state."""
        torch = sys.modules.get("torch")
        if self._as_tensor and torch:
            seen, masks = each(torch.tensor, seen), masks if masks is None else torch.tensor(masks)
        given = {"state": state, "episode_start": starting, "deterministic": self._deterministic, "action_masks": masks}
        keywords = {name: given[name] for name in self._keywords if name != "action_masks" or masks is not None}
        with torch.no_grad() if torch else nullcontext():
            answer, state = self._function(seen, **keywords), None
        if isinstance(answer, tuple) and not (len(answer) == self._size > 1 and all(map(np.isscalar, answer))):
            answer, state = answer[0], answer[1] if self._is_predict and len(answer) > 1 else None
        actions = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
        if actions.size != len(starting) * self._size:
            raise ValueError(
                f"it gave an array of shape {actions.shape}, and not {len(starting)} action(s) of length {self._size}"
            )
        return actions.reshape(len(starting), self._size), state

    def learn_single(self, observation: Any, masks: Any = None) -> None:
        """Find the form in which the agent takes one observation, or raise an error with what each form gave."""
        errors: dict[str, Exception] = {}
        for self._as_tensor in _tensor_choices():
            for self._needs_batch in (False, True):
                try:
                    self.single(observation, True, None, masks)
                except Exception as error:  # the agent's own code may raise anything
                    form = "a batch of one" if self._needs_batch else "one"
                    errors[f"{form} in {'torch' if self._as_tensor else 'NumPy'}"] = error
                else:
                    return
        first = next(iter(errors.values()))
        if len({repr(error) for error in errors.values()}) == 1:
            raise first
        tried = "; ".join(f"given {form}, {type(error).__name__}: {error}" for form, error in errors.items())
        raise ValueError(f"the agent gave no action for an observation in any form: {tried}") from first

    def learn_batch(self, batches: list[Any], copies: int, masks: Any = None) -> bool:
        """Whether the agent takes whole batches like these. If not, it is left set up for single observations."""
        starting = np.ones(copies, np.bool_)

        def takes(rows: slice) -> bool:
            try:
                self.batch(row_of(batches[0], rows), starting[rows], None, None if masks is None else masks[rows])
            except Exception:  # the agent's own code may raise anything
                return False
            return True

        try:
            self.learn_single(row_of(batches[0], 0), None if masks is None else masks[0])
        except Exception:  # perhaps written for batches of this very size
            for self._as_tensor in _tensor_choices():
                if takes(slice(None)):
                    return True
            raise
        if self._needs_batch:
            return takes(slice(None))
        # Code for one observation can run on a batch without an error, and mean something else by it.
        if not (takes(slice(None)) and takes(slice(2))):
            return False
        for batch in batches:
            together = self.batch(batch, starting, None, masks)[0]
            for row in range(min(copies, 4)):
                own = row_of(batch, row), True, None, None if masks is None else masks[row]
                alone = [self.single(*own)[0] for _ in range(2)]
                if (
                    self._deterministic
                    and np.array_equal(alone[0], alone[1])
                    and not np.allclose(alone[0], together[row], atol=1e-4)
                ):
                    return False
        return True


def _tensor_choices() -> tuple[bool, ...]:
    return (False, True) if sys.modules.get("torch") else (False,)
