"""Sweeps of algorithms over problems: running, storing and reporting them, and rerunning papers."""

from jmmo.study.literature import best_known, papers, published
from jmmo.study.reproduction import reproduce
from jmmo.study.results import Study, load
from jmmo.study.sweep import run

__all__ = ["Study", "best_known", "load", "papers", "published", "reproduce", "run"]
