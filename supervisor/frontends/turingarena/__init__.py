"""The TuringArena driver: it stands between a problem's evaluator and its submissions."""
