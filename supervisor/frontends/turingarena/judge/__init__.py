"""Running a problem's evaluator on solutions, each with a driver of its own."""
