"""The `interface.txt` language: parsed, checked, and run against an evaluator's requests."""
