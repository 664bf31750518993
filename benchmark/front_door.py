"""The old home of two names, until their importers have moved."""

from finalphase.benchmark.running.store import CARD_FOLDER as CARD_FOLDER
from finalphase.benchmark.scorecard import scorecard as scorecard
