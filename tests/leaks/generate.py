"""Prints a C program that builds a random graph of blocks and loses some: generate.py SEED.

The programs keep clear of the differences from LeakSanitizer that docs/leaks.md lists.
"""

import random
import sys

PROLOGUE = """#include "workload.h"
static void *blocks[{count}];
static void *globals[{count}];
static _Thread_local void *locals[{count}];
static NOINLINE void clear_stack(void) {{
    char stale[65536];
    escape(memset(stale, 0, sizeof stale));
}}
static void *aligned(size_t size) {{
    void *block;
    REQUIRE(posix_memalign(&block, 256, size) == 0);
    return block;
}}"""

ALLOCATORS = [
    "malloc({size})",
    "calloc(1, {size})",
    "realloc(escape(malloc({other})), {size})",
    "aligned({size})",
]


def generate(seed: int) -> str:
    dice = random.Random(seed)
    count = dice.randint(20, 120)
    sizes = [dice.randint(8, dice.choice([64, 64, 1000, 40000, 300000])) for _ in range(count)]
    lines = [PROLOGUE.format(count=count)]

    def somewhere_in(block: int) -> str:
        return f"(char *)blocks[{block}] + {dice.choice([0, dice.randrange(sizes[block])])}"

    for block, size in enumerate(sizes):
        call = dice.choice(ALLOCATORS).format(size=size, other=dice.randint(1, 2 * size))
        lines.append(f"static NOINLINE void *make_{block}(void *unused) {{")
        lines.append(f"    blocks[{block}] = memset(escape({call}), 0, {size});")
        lines.append("    return unused;\n}")

    lines.append("static NOINLINE void build(void) {")
    for block in range(count):
        in_thread = f"join_thread(start_thread(make_{block}, NULL));"
        lines.append(in_thread if dice.random() < 0.1 else f"make_{block}(NULL);")
    for _ in range(dice.randint(count // 2, 2 * count)):
        source, target = dice.randrange(count), dice.randrange(count)
        word = dice.randrange(sizes[source] // 8)
        lines.append(f"((void **)blocks[{source}])[{word}] = {somewhere_in(target)};")
    for block in range(count):
        if dice.random() < 0.08:
            lines.append(f"{dice.choice(['globals', 'locals'])}[{block}] = {somewhere_in(block)};")
    for block in dice.sample(range(count), count // 5):
        lines.append(f"free(escape(blocks[{block}]));")
    lines.append("escape(globals), escape(locals), escape(memset(blocks, 0, sizeof blocks));\n}")
    lines.append("int main(void) { build(); clear_stack(); return 0; }")
    return "\n".join(lines)


if __name__ == "__main__":
    print(generate(int(sys.argv[1])))
