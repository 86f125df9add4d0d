# Those run in the guest, which test_guest.py boots.
collect_ignore = ["inside"]
