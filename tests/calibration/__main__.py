"""Each step uses the models of those before it. Name steps to run only those."""

import importlib
import sys

for step in sys.argv[1:] or ("noise", "survey", "plane", "stack", "verdict"):
    importlib.import_module(f"tests.calibration.{step}").main()
