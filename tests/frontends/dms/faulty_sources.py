"""Small sources that each draw a different warning from gcc or clang, or just avoid one."""

WARNINGS = {
    "misleading-indentation": "void g(void);\nvoid f(int a) {\n  if (a)\n    g();\n    g();\n}\n",
    "multistatement-macros": "#define TWO a++; a++\nint f(int a) { if (a) TWO; return a; }\n",
    "comment": "/* /* */ int a;\n",
    "trigraphs": 'char *a = "??!";\n',
    "cpp": "#warning beware\nint a;\n",
    "macro-redefined": "#define A 1\n#define A 2\nint a = A;\n",
    "unused-variable": "void f(void) { int a; }\n",
    "unused-function": "static void f(void) {}\n",
    "unused-parameter": "void f(int a) {}\n",
    "sign-compare": "int f(int a, unsigned b) { return a < b; }\n",
    "return-type": "int f(int a) { if (a) return 1; }\n",
    "uninitialized": "int f(void) { int a; return a; }\n",
    "array-bounds": "int a[2];\nint f(void) { return a[5]; }\n",
    "parentheses": "int f(int a, int b) { if (a = b) return 1; return a; }\n",
    "empty-body": "int f(int a) { if (a); return a; }\n",
    "empty loop": "int g(int);\nvoid f(int a) {\n  while (g(')') + a) ;\n    g(a);\n}\n",
    "format": 'int printf(const char *, ...);\nvoid f(void) { printf("%s", 1); }\n',
    "implicit-fallthrough": "int f(int a) { switch (a) { case 1: a++; case 2: a++; } return a; }\n",
    "tautological-compare": "int f(int a) { return a == a; }\n",
    "int-conversion": "#include <stddef.h>\nint f(void) { return NULL; }\n",
    "return-local-addr": "#include <alloca.h>\nvoid *f(void) { return alloca(4); }\n",
    "switch": "enum e { A, B };\nint f(enum e a) { switch (a) { case A: return 1; } return 0; }\n",
    "missing-field-initializers": "struct s { int a, b; } s = { 1 };\n",
    "silenced by a comment": (
        "int f(int a) { switch (a) { case 1: a++; /* fall through */ case 2: a++; } return a; }\n"
    ),
    "silenced by a macro": "#define SAME(a, b) (a == b)\nint f(int a) { return SAME(a, a); }\n",
}
