"""What a solver answered, what it should have answered, and so how its job came out."""
