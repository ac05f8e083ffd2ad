"""The estimators, each beside its algorithm.

All are imported here, so that each has registered itself before a file or a workbook asks for it by name.
"""

from mtc_fast.methods.auto.model import AutoMTC
from mtc_fast.methods.ladders.chain import ChainLadder
from mtc_fast.methods.ladders.expected_losses import BornhuetterFerguson, CapeCod
from mtc_fast.methods.mtc import MTC
from mtc_fast.methods.naive import Naive

__all__ = ["MTC", "AutoMTC", "BornhuetterFerguson", "CapeCod", "ChainLadder", "Naive"]
