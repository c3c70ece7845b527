"""Builds, serializes and indexes documents, keeping the latest. usage: documents.py SIZE"""

import collections
import hashlib
import json
import random
import re
import sys

chance = random.Random(1)
vocabulary = ["".join(chance.choices("etaoinshrdlu", k=chance.randint(2, 9))) for _ in range(5000)]
recent: collections.deque[dict[str, list[str]]] = collections.deque(maxlen=300)
counts: collections.Counter[str] = collections.Counter()
digest = hashlib.sha256()

for number in range(int(sys.argv[1]) * 20):
    pages = {
        f"page {page}": [" ".join(chance.choices(vocabulary, k=90)) for _ in range(3)]
        for page in range(4)
    }
    recent.append(json.loads(json.dumps(pages)))
    for paragraphs in chance.choice(recent).values():
        text = "\n".join(paragraphs)
        counts.update(re.findall(r"\bs\w+", text))
        digest.update(" ".join(sorted(text.split())).encode())
    if number % 100 == 0:
        print(number, digest.hexdigest())
print(counts.most_common(20), digest.hexdigest())
