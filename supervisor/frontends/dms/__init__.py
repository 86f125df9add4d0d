"""DMS: a scheduler, compile servers, and the compiler wrapper that uses them.

`jobsup-cc` starts once per source file. What it loads (`wrapper`, `local`, `plan`, `flags`,
`identity`, `client`, `address`, `wire`, `framing`) therefore does without typing, dataclasses,
enum, re and socket.
"""
