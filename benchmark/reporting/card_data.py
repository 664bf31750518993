"""Until its last importer has moved to card.py."""

from finalphase.benchmark.reporting.card import Baselines as Baselines
