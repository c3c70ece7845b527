# Sums up the records of each user.
map(. + {words: (.note | split(" "))} | tojson | fromjson)
| group_by(.user)[]
| {
    user: .[0].user,
    total: (map(.amount) | add),
    tags: (map(.tags[]) | unique | length),
    words: (map(.words[]) | sort | .[:20] | join("-"))
  }
