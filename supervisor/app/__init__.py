"""jobsup as a program: running front-ends, reading jobsup.toml, and the doctor."""
