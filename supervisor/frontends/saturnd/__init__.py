"""saturnd, a cron daemon that is spoken to over two FIFOs, and its client cassini."""
