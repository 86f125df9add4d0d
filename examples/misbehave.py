"""A job that ends in the way its argument names. `make run` shows the verdict for each."""

import os
import signal
import sys
import time

match sys.argv[1]:
    case "behave":
        print("hello from a job that behaves")
    case "fail":
        sys.exit(3)
    case "crash":
        os.kill(os.getpid(), signal.SIGTERM)
    case "spin":
        sum(range(10**10))
    case "sleep":
        time.sleep(60)
    case "grow":
        hoard = b"x" * (150 << 20)
        time.sleep(60)
