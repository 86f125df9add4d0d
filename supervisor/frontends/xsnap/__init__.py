"""Supervised JavaScript workers: the XS engine's `xsnap-worker`, with deadlines and a keeper."""
