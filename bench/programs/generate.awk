# Prints `count` pieces of made-up input of one `kind`, the same under every awk.

function random(limit) {
    seed = seed * 48271 % 2147483647
    return seed % limit
}

# Early words of the vocabulary are the common ones.
function word() { return vocabulary[random(1 + random(VOCABULARY))] }

function words(n,    text) {
    for (text = word(); --n > 0;) text = text " " word()
    return text
}

function record(i) {
    printf "{\"id\":%d,\"user\":\"%s\",\"amount\":%d,\"note\":\"%s\",\"tags\":[\"%s\",\"%s\"]}\n",
        i, vocabulary[random(500)], random(10000), words(5), word(), word()
}

# A commit for git fast-import, which changes a few lines in each of three files.
function commit(i,    changed, file, line, text) {
    printf "commit refs/heads/main\ncommitter Test <test@example.org> %d +0000\n", 1e9 + i
    printf "data <<END\n%s\nEND\n", words(6)
    for (changed = 0; changed < 3; changed++) {
        file = random(40)
        text = ""
        for (line = 0; line < 120; line++) {
            if (!((file, line) in lines) || random(15) == 0) lines[file, line] = words(7)
            text = text lines[file, line] "\n"
        }
        printf "M 644 inline part%d/file%d.txt\ndata <<END\n%sEND\n", file % 5, file, text
    }
}

function c_function(i,    branch) {
    printf "long f%d(long *v, long n) {\n  long s = %d;\n", i, random(1000)
    print "  for (long i = 1; i < n; i++) switch (v[i] & 7) {"
    for (branch = 0; branch < 5; branch++)
        printf "    case %d: s += v[i - 1] * %d ^ s >> %d; v[s & 15] = s; break;\n",
            branch, random(100), random(9)
    printf "    default: s -= f%d(v + i, n / 2);\n  }\n  return s;\n}\n", random(i + 1)
}

function section(i,    row) {
    printf "<h2>%s</h2>\n<p>%s <a href=\"#s%d\">%s</a> <b>%s</b></p>\n<table border=1>\n",
        words(3), words(40), i, words(2), words(10)
    for (row = 0; row < 3; row++)
        printf "<tr><td>%s</td><td>%s</td><td>%d</td></tr>\n", words(2), words(6), random(1000)
    printf "</table>\n<ul><li>%s<li>%s</ul>\n", words(5), words(5)
}

BEGIN {
    seed = 1
    VOCABULARY = 20000
    for (i = 0; i < VOCABULARY; i++)
        for (letters = 2 + random(8); letters > 0; letters--)
            vocabulary[i] = vocabulary[i] sprintf("%c", 97 + random(26))

    for (i = 0; i < count; i++) {
        if (kind == "words") print words(8)
        else if (kind == "scores") print i, vocabulary[random(VOCABULARY)], seed
        else if (kind == "records") record(i)
        else if (kind == "history") commit(i)
        else if (kind == "functions") c_function(i)
        else if (kind == "page") section(i)
    }
}
