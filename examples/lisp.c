/* A small Lisp that never frees anything.
 *
 *     cc -O2 -o lisp lisp.c $(pkg-config --cflags --libs cgc)
 *     ./lisp queens.lisp
 *
 * It has integers, symbols, pairs and closures, and calls in tail position use no stack. The empty
 * list is NULL, and the only value that is false. */
#include <cgc.h>

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef enum { NUMBER, SYMBOL, PAIR, CLOSURE, PRIMITIVE } Type;

typedef enum { ADD, SUBTRACT, MULTIPLY, LESS, EQUAL, CONS, CAR, CDR, PRINT, PRIMITIVES } Primitive;
static const char *const primitive_names[PRIMITIVES] = {"+",    "-",   "*",   "<",    "=",
                                                        "cons", "car", "cdr", "print"};

typedef struct Value {
    Type type;
    union {
        long number; /* or which primitive */
        struct {
            struct Value *car, *cdr; /* of a closure: (parameters body), and its scope */
        };
        struct {
            const char *name;
            struct Value *global;
        };
    };
} Value;

static Value *symbols, *quote, *if_, *define, *lambda, *truth;
static Value unbound;

static _Noreturn void fail(const char *message, const char *detail) {
    fprintf(stderr, "lisp: %s%s\n", message, detail);
    exit(1);
}

static void *checked(void *block) {
    if (block == NULL) fail("out of memory", "");
    return block;
}

/* A number holds no pointers, so the collector need not look inside. */
static Value *make(Value contents) {
    Value *value =
        checked((contents.type == NUMBER ? cgc_malloc_atomic : cgc_malloc)(sizeof *value));
    *value = contents;
    return value;
}

static Value *number(long n) { return make((Value){NUMBER, .number = n}); }
static Value *cons(Value *car, Value *cdr) { return make((Value){PAIR, .car = car, .cdr = cdr}); }

static int is(Type type, const Value *value) { return value != NULL && value->type == type; }

static Value *expect(Type type, Value *value) {
    static const char *const names[] = {"number", "symbol", "pair", "function"};
    if (!is(type, value)) fail("expected a ", names[type]);
    return value;
}

static Value *car(Value *pair) { return expect(PAIR, pair)->car; }
static Value *cdr(Value *pair) { return expect(PAIR, pair)->cdr; }

/* strdup's blocks are collected like any other. */
static Value *intern(const char *name) {
    for (Value *rest = symbols; rest != NULL; rest = rest->cdr)
        if (strcmp(rest->car->name, name) == 0) return rest->car;
    symbols =
        cons(make((Value){SYMBOL, .name = checked(strdup(name)), .global = &unbound}), symbols);
    return symbols->car;
}

/* The next character that is neither a space nor in a comment. It is left unread. */
static int peek(FILE *in) {
    int c = getc(in);
    for (; isspace(c) || c == ';'; c = getc(in))
        if (c == ';')
            while (c != '\n' && c != EOF) c = getc(in);
    return ungetc(c, in);
}

static Value *read_value(FILE *in) {
    int c = peek(in);
    if (c == EOF || c == ')') fail("unbalanced parentheses", "");
    if (c == '\'' || c == '(') {
        getc(in);
        if (c == '\'') return cons(quote, cons(read_value(in), NULL));
        Value *list = NULL;
        for (Value **end = &list; peek(in) != ')'; end = &(*end)->cdr)
            *end = cons(read_value(in), NULL);
        getc(in);
        return list;
    }
    char word[64], *end;
    if (fscanf(in, "%63[^()'; \t\n\v\f\r]", word) != 1) fail("cannot read the program", "");
    long n = strtol(word, &end, 10);
    return *end == '\0' ? number(n) : intern(word);
}

static void print(const Value *value) {
    if (is(NUMBER, value)) printf("%ld", value->number);
    else if (is(SYMBOL, value)) printf("%s", value->name);
    else if (value != NULL && value->type != PAIR) printf("<function>");
    else {
        printf("(");
        for (; value != NULL && value->type == PAIR; value = value->cdr) {
            print(value->car);
            if (value->cdr != NULL) printf(is(PAIR, value->cdr) ? " " : " . ");
        }
        if (value != NULL) print(value);
        printf(")");
    }
}

static Value *apply(Primitive primitive, Value *arguments) {
    Value *first = car(arguments);
    if (primitive == CAR) return car(first);
    if (primitive == CDR) return cdr(first);
    if (primitive == PRINT) {
        print(first);
        printf("\n");
        return first;
    }
    Value *second = car(cdr(arguments));
    if (primitive == CONS) return cons(first, second);
    long a = expect(NUMBER, first)->number, b = expect(NUMBER, second)->number, result;
    if (primitive == LESS) return a < b ? truth : NULL;
    if (primitive == EQUAL) return a == b ? truth : NULL;
    if (primitive == ADD        ? __builtin_add_overflow(a, b, &result)
        : primitive == SUBTRACT ? __builtin_sub_overflow(a, b, &result)
                                : __builtin_mul_overflow(a, b, &result))
        fail("overflow", "");
    return number(result);
}

/* A scope is a list of (symbol . value). */
static Value *look_up(Value *symbol, Value *scope) {
    for (; scope != NULL; scope = scope->cdr)
        if (scope->car->car == symbol) return scope->car->cdr;
    if (symbol->global == &unbound) fail("undefined: ", symbol->name);
    return symbol->global;
}

static Value *evaluate(Value *form, Value *scope) {
    while (is(PAIR, form)) {
        Value *head = form->car, *rest = form->cdr;
        if (head == quote) return car(rest);
        if (head == lambda) return make((Value){CLOSURE, .car = rest, .cdr = scope});
        if (head == define)
            return expect(SYMBOL, car(rest))->global = evaluate(car(cdr(rest)), scope);
        if (head == if_) {
            form = evaluate(car(rest), scope) != NULL ? car(cdr(rest)) : car(cdr(cdr(rest)));
            continue;
        }
        Value *function = evaluate(head, scope), *arguments = NULL;
        for (Value **end = &arguments; rest != NULL; rest = cdr(rest), end = &(*end)->cdr)
            *end = cons(evaluate(car(rest), scope), NULL);
        if (is(PRIMITIVE, function)) return apply((Primitive)function->number, arguments);

        scope = expect(CLOSURE, function)->cdr;
        Value *names = car(function->car);
        for (; names != NULL && arguments != NULL; names = cdr(names), arguments = arguments->cdr)
            scope = cons(cons(car(names), arguments->car), scope);
        if (names != NULL || arguments != NULL) fail("wrong number of arguments", "");
        form = car(cdr(function->car));
    }
    return is(SYMBOL, form) ? look_up(form, scope) : form;
}

int main(int argc, char **argv) {
    FILE *in = argc > 1 ? fopen(argv[1], "r") : stdin;
    if (in == NULL) fail("cannot open ", argv[1]);
    quote = intern("quote");
    if_ = intern("if");
    define = intern("define");
    lambda = intern("lambda");
    truth = intern("t");
    truth->global = truth;
    for (long i = 0; i < PRIMITIVES; i++)
        intern(primitive_names[i])->global = make((Value){PRIMITIVE, .number = i});
    while (peek(in) != EOF) evaluate(read_value(in), NULL);
    return 0;
}
