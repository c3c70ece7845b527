# Writes an HTML page of `sections` sections, each with a paragraph and a table.
BEGIN {
    print "<html><body>"
    for (i = 0; i < sections; i++) {
        print "<h2>Section " i "</h2><p>"
        for (j = 0; j < 30; j++) printf "word%d <b>x%d</b> ", i * j % 997, j
        print "<table border=1><tr><td>" i "<td><a href=#" i ">link</a></table>"
    }
}
