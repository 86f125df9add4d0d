"""DMS: a scheduler, compile servers, and the compiler wrapper that uses them.

`jobsup-cc` starts once per source file. What it loads (`wrapper`, `source`, `plan`, `flags`,
`identity`, `client`, `address`, `wire`) therefore does without typing, dataclasses, enum, re and
socket.
"""
