"""The test bench: scenarios, launchers, simulator, measurement, report and command line."""
