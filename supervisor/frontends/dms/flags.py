"""The allow-lists: the compilers that a server runs, and the flags that it passes to them.

No flag here makes a compiler load code, run another program, or open a file that the flag
names. The wrapper keeps a command local if it has any other, unless the owner has added it.
"""

_COMPILERS = {"gcc", "g++", "cc", "c++", "clang", "clang++"}
# One of these is in the target triple of a cross-compiler, and in no wrapper such as afl-gcc.
_SYSTEMS = {"linux", "none", "elf", "w64"}

C, CXX = "c", "c++"
PREPROCESSED = {C: "cpp-output", CXX: "c++-cpp-output"}
KEEP_MACROS = {"gcc": "-fdirectives-only", "clang": "-frewrite-includes"}
"""Makes -E leave macros and comments in its text. On a compile line, it says that they are."""
_SUFFIXES = {"c": C, "i": PREPROCESSED[C], "ii": PREPROCESSED[CXX]} | dict.fromkeys(
    ("cc", "cp", "cpp", "cxx", "c++", "C", "CPP"), CXX
)

# A name that ends in `=` takes a value. Under -f and -m, `no-` may come before a name.
_PLAIN = """
    -ansi -pedantic -pedantic-errors -pipe -pthread -w -W -p -pg -std= --std= -stdlib= --param=
    --target= -Qunused-arguments -O -O0 -O1 -O2 -O3 -Os -Oz -Og -Ofast -Wa,--noexecstack
    -g -g0 -g1 -g2 -g3 -ggdb -ggdb1 -ggdb2 -ggdb3 -gdwarf -gdwarf-2 -gdwarf-3 -gdwarf-4 -gdwarf-5
    -gz -gz= -gline-tables-only -gcolumn-info -gno-column-info -gstrict-dwarf
"""
_FEATURES = """
    PIC PIE pic pie plt common builtin freestanding hosted asm gnu-keywords gnu89-inline ident
    signed-char unsigned-char signed-bitfields unsigned-bitfields short-enums short-wchar char8_t
    ms-extensions permissive exceptions non-call-exceptions rtti threadsafe-statics use-cxa-atexit
    coroutines concepts sized-deallocation aligned-new elide-constructors operator-names
    implicit-templates access-control check-new strict-enums template-depth= constexpr-depth=
    constexpr-steps= constexpr-ops-limit= template-backtrace-limit= abi-version= openmp openmp-simd
    visibility= visibility-inlines-hidden semantic-interposition tls-model= function-sections
    data-sections zero-initialized-in-bss merge-constants merge-all-constants addrsig
    strict-aliasing strict-overflow strict-flex-arrays= wrapv trapv delete-null-pointer-checks
    omit-frame-pointer optimize-sibling-calls unwind-tables asynchronous-unwind-tables
    inline inline-functions inline-limit= inline-small-functions inline-functions-called-once
    keep-inline-functions unroll-loops unroll-all-loops peel-loops tree-vectorize vectorize
    slp-vectorize tree-slp-vectorize tree-loop-vectorize tree-loop-distribute-patterns gcse
    crossjumping jump-tables toplevel-reorder reorder-blocks reorder-blocks-and-partition
    align-functions align-functions= align-jumps align-jumps= align-loops align-loops=
    ipa-sra ipa-cp-clone ipa-icf partial-inlining devirtualize lifetime-dse conserve-stack
    fast-math math-errno trapping-math rounding-math finite-math-only signed-zeros float-store
    unsafe-math-optimizations associative-math reciprocal-math fp-contract= excess-precision=
    stack-protector stack-protector-strong stack-protector-all stack-clash-protection stack-check
    cf-protection cf-protection= trivial-auto-var-init= zero-call-used-regs= random-seed=
    sanitize= sanitize-recover sanitize-recover= sanitize-address-use-after-scope
    var-tracking var-tracking-assignments standalone-debug limit-debug-info debug-types-section
    debug-prefix-map= file-prefix-map= macro-prefix-map= debug-compilation-dir= verbose-asm
    diagnostics-color diagnostics-color= color-diagnostics diagnostics-show-option message-length=
    diagnostics-show-caret caret-diagnostics show-column max-errors= error-limit=
    gnu-unique gnu-tm weak rename-registers web tracer split-stack pack-struct pack-struct=
    lax-vector-conversions dollars-in-identifiers plan9-extensions blocks declspec nonansi-builtins
    move-loop-invariants prefetch-loop-arrays branch-count-reg guess-branch-probability defer-pop
    expensive-optimizations forward-propagate caller-saves code-hoisting store-merging dce dse
    thread-jumps function-cse optimize-strlen signaling-nans single-precision-constant
    cx-limited-range cx-fortran-rules aggressive-loop-optimizations allow-store-data-races
    isolate-erroneous-paths-dereference patchable-function-entry= instrument-functions
    vect-cost-model= simd-cost-model= emulated-tls use-init-array direct-access-external-data
    force-enable-int128 unique-section-names ansi-escape-codes tabstop= macro-backtrace-limit=
    bracket-depth= sanitize-trap sanitize-trap= sanitize-undefined-trap-on-error
"""
# Machine flags that take a value. Any other may have none.
_MACHINE = """
    arch tune cpu abi cmodel code-model fpmath fpu float-abi branch-protection branch-cost regparm
    preferred-stack-boundary incoming-stack-boundary stack-alignment prefer-vector-width tls-dialect
    indirect-branch function-return harden-sls stack-protector-guard stack-protector-guard-reg
    stack-protector-guard-offset asm recip fp16-format sve-vector-bits small-data-limit
    large-data-threshold align-data stringop-strategy macosx-version-min isa-spec
"""
_ALLOWED = {
    *_PLAIN.split(),
    *KEEP_MACROS.values(),
    *(f"-f{name}" for name in _FEATURES.split()),
    *(f"-m{name}=" for name in _MACHINE.split()),
    *("-fno-lto", "-fno-profile-arcs", "-fno-test-coverage", "-fno-stack-usage", "-fno-modules"),
}
# Any name and value may follow `-f` and one of these: they steer the optimizer or the language.
_FEATURE_FAMILIES = """
    align- builtin- concepts- constexpr- debug-default- diagnostics-show- eliminate- fp- gcse-
    graphite harden- if-conversion implicit- inline- ipa- ira- ivopts keep- loop- modulo-sched
    openmp-simd peephole reorder- sched- schedule- sel-sched- shrink-wrap split-loops split-paths
    split-wide-types ssa- stack-protector- strict- template- tree- unroll- unswitch- var-tracking-
    visibility- zero-
"""
_FAMILIES = ("-W", "-gno-", *(f"-f{name}" for name in _FEATURE_FAMILIES.split()))
# These begin as machine flags do, but pass the next word on, or write files.
_NOT_MACHINE = (
    *("-mllvm", "-mmlir", "-module", "-main-file", "-migrate", "-mt-migrate", "-meabi"),
    *("-mthread-model", "-mrelocation-model", "-mlink-", "-multi", "-mdebug", "-mdump", "-mprint"),
)

_LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
_NAME = _LETTERS + "_-+."
_VALUE = _NAME + "=,:/~"


def is_compiler(name: str) -> bool:
    """A known name, perhaps with a target before it and a version after it."""
    if name.strip(_NAME):
        return False
    parts = name.split("-")
    if len(parts) > 1 and parts[-1].replace(".", "").isdigit():
        parts.pop()
    return parts.pop() in _COMPILERS and (not parts or not _SYSTEMS.isdisjoint(parts[1:]))


def is_flag_pattern(pattern: str) -> bool:
    """A flag for an owner to add, or the start of one and then `*`."""
    start = pattern.removesuffix("*")
    return start.startswith("-") and len(start.lstrip("-")) > 1 and not start.strip(_VALUE)


def _is_added(flag: str, added: tuple[str, ...]) -> bool:
    return not flag.strip(_VALUE) and any(
        flag.startswith(pattern[:-1]) if pattern.endswith("*") else flag == pattern
        for pattern in added
    )


def is_allowed(flag: str, added: tuple[str, ...] = ()) -> bool:
    if _is_added(flag, added):
        return True
    name, equals, value = flag.partition("=")
    # "native" would describe the server's processor.
    if value.strip(_VALUE) or value.startswith("native"):
        return False
    if name + equals in _ALLOWED:
        return True
    if name.strip(_NAME):
        return False
    if name.startswith("-m") and not equals:
        return len(name) > 2 and not name.startswith(_NOT_MACHINE)
    if name.startswith(("-fno-", "-mno-")):
        name = name[:2] + name[5:]
    # No member of a family takes a path today, and one that comes to must not get through.
    return name + equals in _ALLOWED or (name.startswith(_FAMILIES) and "/" not in value)


def is_plain_name(name: str) -> bool:
    """Whether a file's name can go on a compile line as it is."""
    return bool(name) and not name.strip(_NAME) and name[0] != "-" and len(name) < 200


def split_suffix(path: str) -> tuple[str, str]:
    """As compilers do it: at the last dot of the last component."""
    stem, dot, suffix = path.rpartition(".")
    return (stem, suffix) if dot and "/" not in suffix else (path, "")


def language_of(path: str, compiler: str) -> str | None:
    """The `-x` value that a compiler would assume, if it is one that can be distributed."""
    language = _SUFFIXES.get(split_suffix(path)[1])
    if "++" in compiler:
        return {C: CXX, PREPROCESSED[C]: PREPROCESSED[CXX]}.get(language or "", language)
    return language


def default_output(source: str, mode: str) -> str:
    """Where `-c` or `-S` writes when there is no `-o`."""
    return split_suffix(source.rpartition("/")[2])[0] + (".s" if mode == "-S" else ".o")
