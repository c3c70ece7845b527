# Lists where each word occurs, and counts pairs of words.
{
    for (i = 1; i <= NF; i++) {
        places[$i] = substr(places[$i] " " NR, length(places[$i]) > 200 ? 100 : 1)
        if (i > 1) pairs[substr($(i - 1), 1, 2)][toupper(substr($i, 1, 2))]++
    }
}

END {
    PROCINFO["sorted_in"] = "@ind_str_asc"
    for (word in places) print word ":" places[word]
    for (first in pairs) print first, length(pairs[first])
}
