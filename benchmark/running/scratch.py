"""The files in the scratch folder of one run."""

from pathlib import Path

FOLDER_VARIABLE = "FINALPHASE_RUN_FOLDER"  # tells a run's process, and any that it spawns, where the folder is


class Scratch:
    """What the benchmark hands to a run's process, and what it gets back."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

        self.job = folder / "job.json"
        self.source = folder / "source"
        self.pickled_function = folder / "function.pickle"

        self.steps = folder / "steps"
        self.loaded = folder / "loaded.jsonl"
        self.log = folder / "log"
        self.agent = folder / "agent.npz"
        self.result = folder / "result.json"
        self.error = folder / "error.txt"
