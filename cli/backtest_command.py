"""The command that replays recorded demand."""

from finalphase.cli.solve_commands import backtest as backtest
