"""The modules by which evaluators have known these names since 2019."""
