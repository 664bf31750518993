"""MOVED: finalphase.benchmark.experiments.suites finalphase.benchmark.running.scores"""
