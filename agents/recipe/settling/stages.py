"""The order of settling's work: later levels, the first order, and then the last orders."""

from finalphase.agents.recipe.settling.first_order import settle_first_order
from finalphase.agents.recipe.settling.last_orders import WORTH_WHEN_NOISY, settle_cutoff, settle_last_orders
from finalphase.agents.recipe.settling.levels import settle_levels
from finalphase.agents.recipe.settling.paired_play import OnStep, PartLearner


def settle(agent: PartLearner, on_step: OnStep = None) -> None:
    """Improve a trained agent from its own rewards alone. The steps are counted in ``agent.settling_steps``.

    ``on_step`` is called before anything changes, and often after that. If it raises, a change that is still on
    trial is undone.
    """
    # Levels are cheap to compare only if two rivals soon reach one position, and cost the same from there on.
    can_move_levels = agent.env.modes.reward == "expected" and not agent.problem.setup_cost
    if on_step is not None:
        on_step()
    if can_move_levels:
        settle_levels(agent, on_step)
    else:
        settle_cutoff(agent, on_step, WORTH_WHEN_NOISY)
    if agent.settings.own_first_order:
        settle_first_order(agent, on_step)
    if can_move_levels:
        settle_last_orders(agent, on_step)
